# docs/guides/runbook.md says what to do about each alert.
# After editing, run: promtool test rules alerts_test.yml
groups:
  - name: streamfilter
    rules:
      - alert: StreamfilterDown
        expr: up{job="streamfilter"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer. Read its log."

      # A supervisor can restart it so quickly that StreamfilterDown never fires.
      - alert: StreamfilterRestarting
        expr: changes(process_start_time_seconds{job="streamfilter"}[15m]) >= 3
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has restarted {{ $value }} times in 15 minutes. Read its log."

      - alert: StreamfilterSourceDown
        expr: streamfilter_source_connected == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Source {{ $labels.source }} is not connected. /readyz says why."

      - alert: StreamfilterSinkDown
        expr: streamfilter_sink_connected == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Sink {{ $labels.sink }} is not connected. /readyz says why."

      # Each cut can lose ticks, however soon it is mended.
      - alert: StreamfilterSourceFlapping
        expr: increase(streamfilter_source_reconnects_total[15m]) > 4
        labels: {severity: warning}
        annotations:
          summary: "Source {{ $labels.source }} keeps reconnecting. The log says why."

      - alert: StreamfilterSinkFlapping
        expr: increase(streamfilter_sink_reconnects_total[15m]) > 4
        labels: {severity: warning}
        annotations:
          summary: "Sink {{ $labels.sink }} keeps reconnecting. The log says why."

      - alert: StreamfilterSymbolsRefused
        expr: streamfilter_source_refused_symbols > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Source {{ $labels.source }} refuses {{ $value }} of its symbols. /status names them."

      # Silence this outside the hours of a market that closes.
      - alert: StreamfilterFeedStale
        expr: streamfilter_source_age_seconds > 120 and streamfilter_source_connected == 1
        labels: {severity: warning}
        annotations:
          summary: "Source {{ $labels.source }} is connected, but has sent no tick for {{ $value | humanizeDuration }}."

      # A doubt that comes and goes within a minute counts as one.
      - alert: StreamfilterSymbolDoubtful
        expr: max_over_time(streamfilter_symbol_doubtful[1m]) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The price of {{ $labels.symbol }} is doubtful: {{ $labels.reason }}. See the runbook."

      # One old tick of a quiet symbol, as exchanges send on subscribing, does not count.
      - alert: StreamfilterSymbolLate
        expr: streamfilter_symbol_lag_seconds > 10 unless streamfilter_symbol_age_seconds > 60
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The ticks of {{ $labels.symbol }} arrive {{ $value | humanizeDuration }} late."

      # The gauge does not grow while the symbol's whole source is quiet, and it lasts until the symbol ticks.
      - alert: StreamfilterSymbolSilent
        expr: streamfilter_symbol_silent_seconds > 180
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.symbol }} is silent: its source has gone on for {{ $value | humanizeDuration }} without it."

      # Messages come and are dropped, for whatever reason, while the number that were kept stands still.
      - alert: StreamfilterNothingFiltered
        expr: |
          sum without (reason) (increase(streamfilter_ticks_dropped_total{reason!~"retained|off_market", source!="(removed)"}[3m])) > 2
          and (
            streamfilter_ticks_received_total - sum without (reason) (streamfilter_ticks_dropped_total)
            == streamfilter_ticks_received_total offset 3m
              - sum without (reason) (streamfilter_ticks_dropped_total offset 3m)
          )
        labels: {severity: critical}
        annotations:
          summary: "Messages come from {{ $labels.source }}, but none has been filtered for 3 minutes. /status says why."

      # Resent trades, retained messages, heartbeats and off-market prints are dropped in the ordinary course.
      - alert: StreamfilterTicksDropped
        expr: |
          rate(streamfilter_ticks_dropped_total{reason!~"duplicate|retained|not_a_tick|off_market", source!="(removed)"}[5m])
            / ignoring (reason) group_left rate(streamfilter_ticks_received_total[5m])
            > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of ticks from {{ $labels.source }} are dropped as {{ $labels.reason }}."

      - alert: StreamfilterTicksMissed
        expr: increase(streamfilter_ticks_missed_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The trade ids from {{ $labels.source }} have a gap, so some trades never came."

      - alert: StreamfilterSessionLost
        expr: increase(streamfilter_source_new_sessions_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The broker had no session for {{ $labels.source }}, so ticks that it held are lost."

      - alert: StreamfilterVenueOutvoted
        expr: streamfilter_venue_outvoted == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.venue }} disagrees with the other venues of {{ $labels.symbol }}, and is ignored."

      - alert: StreamfilterEstimatesDropped
        expr: increase(streamfilter_sink_superseded_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The queue of sink {{ $labels.sink }} is full, so it gets only each symbol's newest estimate."

      - alert: StreamfilterDeliveriesFailing
        expr: increase(streamfilter_sink_failed_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The broker did not take some messages for {{ $labels.sink }}. The log says why."

      # The gauge holds its peak for 30 s or more, so a burst between two scrapes fires this too.
      - alert: StreamfilterBacklog
        expr: streamfilter_backlog_seconds > 2
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} fell {{ $value | humanizeDuration }} behind its input."

      # A delay before the daemon: at the publisher, in the broker or on the network.
      - alert: StreamfilterFeedLagging
        expr: histogram_quantile(0.5, rate(streamfilter_feed_lag_seconds_bucket[2m])) > 3
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: "Half of the ticks are over {{ $value | humanizeDuration }} old when they arrive."

      - alert: StreamfilterLatencyHigh
        expr: histogram_quantile(0.99, rate(streamfilter_latency_seconds_bucket[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "One tick in a hundred takes over {{ $value | humanizeDuration }} to be published."

      # Misses at over twice or under half the intended rate, once 50 are expected: fewer would be chance.
      - alert: StreamfilterBandCoverageOff
        expr: |
          1 - rate(streamfilter_forecast_misses_total[30m]) / rate(streamfilter_forecasts_total[30m])
          and abs(log2(
            rate(streamfilter_forecast_misses_total[30m]) / rate(streamfilter_forecasts_total[30m])
              / (1 - streamfilter_band_level)
          )) > 1
          and increase(streamfilter_forecasts_total[30m]) * (1 - streamfilter_band_level) >= 50
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The forecast bands hold {{ $value | humanizePercentage }} of ticks, far from their level."

      # The latest attempts all failed. One failure among successes costs nothing.
      - alert: StreamfilterCheckpointFailing
        expr: |
          increase(streamfilter_checkpoint_failures_total[10m]) > 0
            and increase(streamfilter_checkpoints_total[2m]) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot save its state. Check the disk's space and permissions."

      # Damage is mostly found at a start, before the first scrape, where `increase` would not see it.
      - alert: StreamfilterStateDamaged
        expr: |
          streamfilter_state_damaged_total > 0
            unless streamfilter_state_damaged_total == streamfilter_state_damaged_total offset 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} set damaged state aside, and those symbols started afresh."

      - alert: StreamfilterRecordFailing
        expr: increase(streamfilter_record_lost_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot write ticks to its record. Check the disk."

      - alert: StreamfilterReloadRefused
        expr: streamfilter_reload_ok == 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its new config, and runs the old one. /status says why."

      - alert: StreamfilterLogBlocked
        expr: increase(streamfilter_log_lines_lost_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is losing log lines, because nothing reads its standard error."
