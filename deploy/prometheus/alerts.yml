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

      # Silence this outside the hours of a market that closes.
      - alert: StreamfilterFeedStale
        expr: streamfilter_source_age_seconds > 120 and streamfilter_source_connected == 1
        labels: {severity: warning}
        annotations:
          summary: "Source {{ $labels.source }} is connected, but has sent no tick for {{ $value | humanizeDuration }}."

      # Resent trades, retained messages and heartbeats are dropped in the ordinary course, and lose nothing.
      - alert: StreamfilterTicksDropped
        expr: |
          rate(streamfilter_ticks_dropped_total{reason!~"duplicate|retained|not_a_tick"}[5m])
            / ignoring (reason) group_left rate(streamfilter_ticks_received_total[5m])
            > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of ticks from {{ $labels.source }} are dropped as {{ $labels.reason }}."

      - alert: StreamfilterEstimatesDropped
        expr: increase(streamfilter_sink_superseded_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The queue of sink {{ $labels.sink }} is full, so it gets only each symbol's newest estimate."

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
