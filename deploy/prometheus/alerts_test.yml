# Each case has a series that must alert beside others that must not. A step is one minute.
rule_files:
  - alerts.yml

tests:
  - name: the daemon is down, not just restarting
    interval: 1m
    input_series:
      - {series: 'up{job="streamfilter", instance="dead"}', values: 1 1 0 0}
      - {series: 'up{job="streamfilter", instance="restarting"}', values: 1 1 1 0}
      - {series: 'up{job="another"}', values: 0 0 0 0}
    alert_rule_test:
      - alertname: StreamfilterDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: streamfilter, instance: dead}
            exp_annotations: {summary: dead does not answer. Read its log.}

  - name: a source is down or stale, and never both
    interval: 1m
    input_series:
      - {series: 'streamfilter_source_connected{source="cut"}', values: 1 0 0 0}
      - {series: 'streamfilter_source_age_seconds{source="cut"}', values: 0+60x3}
      - {series: 'streamfilter_source_connected{source="silent"}', values: 1 1 1 1}
      - {series: 'streamfilter_source_age_seconds{source="silent"}', values: 0+60x3}
      - {series: 'streamfilter_source_connected{source="reconnecting"}', values: 1 1 1 0}
      - {series: 'streamfilter_source_connected{source="slow"}', values: 1 1 1 1}
      - {series: 'streamfilter_source_age_seconds{source="slow"}', values: 0 60 30 90}
    alert_rule_test:
      - alertname: StreamfilterSourceDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, source: cut}
            exp_annotations: {summary: Source cut is not connected. /readyz says why.}
      - alertname: StreamfilterFeedStale
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, source: silent}
            exp_annotations: {summary: "Source silent is connected, but has sent no tick for 3m 0s."}

  - name: a sink is down, and then overflows
    interval: 1m
    input_series:
      - {series: 'streamfilter_sink_connected{sink="cut"}', values: 1 0 0 0}
      - {series: 'streamfilter_sink_superseded_total{sink="cut"}', values: 0 0 0 500}
      - {series: 'streamfilter_sink_connected{sink="mended"}', values: 0 0 1 1}
      - {series: 'streamfilter_sink_superseded_total{sink="mended"}', values: 9 9 9 9}
    alert_rule_test:
      - alertname: StreamfilterSinkDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, sink: cut}
            exp_annotations: {summary: Sink cut is not connected. /readyz says why.}
      - alertname: StreamfilterEstimatesDropped
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, sink: cut}
            exp_annotations:
              summary: "The queue of sink cut is full, so it gets only each symbol's newest estimate."

  - name: drops alert if they are many and lose something
    interval: 1m
    input_series:
      - {series: 'streamfilter_ticks_received_total{source="a"}', values: 0+1000x10}
      - {series: 'streamfilter_ticks_dropped_total{source="a", reason="late"}', values: 0+50x10}
      - {series: 'streamfilter_ticks_dropped_total{source="a", reason="bad_price"}', values: 0+5x10}
      - {series: 'streamfilter_ticks_dropped_total{source="a", reason="duplicate"}', values: 0+300x10}
      - {series: 'streamfilter_ticks_received_total{source="idle"}', values: 0+0x10}
      - {series: 'streamfilter_ticks_dropped_total{source="idle", reason="late"}', values: 0+0x10}
    alert_rule_test:
      - alertname: StreamfilterTicksDropped
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, source: a, reason: late}
            exp_annotations: {summary: 5% of ticks from a are dropped as late.}

  - name: latency is judged by its tail
    interval: 1m
    input_series:
      - {series: 'streamfilter_latency_seconds_bucket{instance="slow", le="0.001"}', values: 0+980x15}
      - {series: 'streamfilter_latency_seconds_bucket{instance="slow", le="0.1"}', values: 0+980x15}
      - {series: 'streamfilter_latency_seconds_bucket{instance="slow", le="0.2"}', values: 0+1000x15}
      - {series: 'streamfilter_latency_seconds_bucket{instance="slow", le="+Inf"}', values: 0+1000x15}
      - {series: 'streamfilter_latency_seconds_bucket{instance="quick", le="0.001"}', values: 0+995x15}
      - {series: 'streamfilter_latency_seconds_bucket{instance="quick", le="0.2"}', values: 0+1000x15}
      - {series: 'streamfilter_latency_seconds_bucket{instance="quick", le="+Inf"}', values: 0+1000x15}
    alert_rule_test:
      - alertname: StreamfilterLatencyHigh
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, instance: slow}
            exp_annotations: {summary: One tick in a hundred takes over 150ms to be published.}

  - name: coverage is judged both ways, against the daemon's level, on enough ticks
    interval: 1m
    input_series:
      - {series: 'streamfilter_band_level{instance="narrow"}', values: 0.95+0x30}
      - {series: 'streamfilter_forecasts_total{instance="narrow"}', values: 0+1000x30}
      - {series: 'streamfilter_forecast_misses_total{instance="narrow"}', values: 0+200x30}
      - {series: 'streamfilter_band_level{instance="wide"}', values: 0.95+0x30}
      - {series: 'streamfilter_forecasts_total{instance="wide"}', values: 0+1000x30}
      - {series: 'streamfilter_forecast_misses_total{instance="wide"}', values: 0+0x30}
      - {series: 'streamfilter_band_level{instance="right"}', values: 0.8+0x30}
      - {series: 'streamfilter_forecasts_total{instance="right"}', values: 0+1000x30}
      - {series: 'streamfilter_forecast_misses_total{instance="right"}', values: 0+200x30}
      - {series: 'streamfilter_band_level{instance="few"}', values: 0.95+0x30}
      - {series: 'streamfilter_forecasts_total{instance="few"}', values: 0+5x30}
      - {series: 'streamfilter_forecast_misses_total{instance="few"}', values: 0+1x30}
    alert_rule_test:
      - alertname: StreamfilterBandCoverageOff
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, instance: narrow}
            exp_annotations: {summary: "The forecast bands hold 80% of ticks, far from their level."}
          - exp_labels: {severity: warning, instance: wide}
            exp_annotations: {summary: "The forecast bands hold 100% of ticks, far from their level."}

  - name: checkpoints keep failing
    interval: 1m
    input_series:
      - {series: 'streamfilter_checkpoint_failures_total{instance="full"}', values: 0 0 2 4 6 8}
      - {series: 'streamfilter_checkpoints_total{instance="full"}', values: 0 2 2 2 2 2}
      - {series: 'streamfilter_checkpoint_failures_total{instance="once"}', values: 0 0 1 1 1 1}
      - {series: 'streamfilter_checkpoints_total{instance="once"}', values: 0 2 3 5 7 9}
      - {series: 'streamfilter_checkpoint_failures_total{instance="stateless"}', values: 0+0x5}
      - {series: 'streamfilter_checkpoints_total{instance="stateless"}', values: 0+0x5}
    alert_rule_test:
      - alertname: StreamfilterCheckpointFailing
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, instance: full}
            exp_annotations: {summary: "full cannot save its state. Check the disk's space and permissions."}

  - name: restarts and reconnections alert only when they repeat
    interval: 1m
    input_series:
      - {series: 'process_start_time_seconds{job="streamfilter", instance="crashing"}', values: 0+60x3 180x12}
      - {series: 'process_start_time_seconds{job="streamfilter", instance="upgraded"}', values: 0 60x14}
      - {series: 'streamfilter_source_reconnects_total{source="evicted"}', values: 0+1x15}
      - {series: 'streamfilter_source_reconnects_total{source="daily"}', values: 7x5 8x9}
      - {series: 'streamfilter_sink_reconnects_total{sink="evicted"}', values: 0+1x15}
      - {series: 'streamfilter_sink_reconnects_total{sink="daily"}', values: 7x5 8x9}
    alert_rule_test:
      - alertname: StreamfilterRestarting
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, job: streamfilter, instance: crashing}
            exp_annotations: {summary: crashing has restarted 3 times in 15 minutes. Read its log.}
      - alertname: StreamfilterSourceFlapping
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, source: evicted}
            exp_annotations: {summary: Source evicted keeps reconnecting. The log says why.}
      - alertname: StreamfilterSinkFlapping
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, sink: evicted}
            exp_annotations: {summary: Sink evicted keeps reconnecting. The log says why.}

  - name: a doubt alerts if it lasts or keeps coming back, and not if it passes
    interval: 15s
    input_series:
      - {series: 'streamfilter_symbol_doubtful{symbol="LASTS", reason="stuck"}', values: 1x12}
      - series: 'streamfilter_symbol_doubtful{symbol="FLICKERS", reason="strays"}'
        values: 1 stale _ 1 stale _ 1 stale _ 1 stale _ 1
      - {series: 'streamfilter_symbol_doubtful{symbol="PASSED", reason="split"}', values: _x3 1 1 stale}
    alert_rule_test:
      - alertname: StreamfilterSymbolDoubtful
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, symbol: LASTS, reason: stuck}
            exp_annotations: {summary: "The price of LASTS is doubtful: stuck. See the runbook."}
          - exp_labels: {severity: critical, symbol: FLICKERS, reason: strays}
            exp_annotations: {summary: "The price of FLICKERS is doubtful: strays. See the runbook."}

  - name: a symbol runs late, unlike one that had a single old tick
    interval: 1m
    input_series:
      - {series: 'streamfilter_symbol_lag_seconds{symbol="LATE"}', values: 120x3}
      - {series: 'streamfilter_symbol_age_seconds{symbol="LATE"}', values: 1x3}
      - {series: 'streamfilter_symbol_lag_seconds{symbol="QUIET"}', values: 3600x3}
      - {series: 'streamfilter_symbol_age_seconds{symbol="QUIET"}', values: 0+60x3}
    alert_rule_test:
      - alertname: StreamfilterSymbolLate
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, symbol: LATE}
            exp_annotations: {summary: The ticks of LATE arrive 2m 0s late.}

  - name: a dead symbol alerts for hours, unlike one whose market closed and opened again
    interval: 1m
    input_series:
      - {series: 'streamfilter_symbol_silent_seconds{symbol="DEAD"}', values: 0+60x180}
      - {series: 'streamfilter_symbol_silent_seconds{symbol="CLOSED"}', values: 1x178 10740 10800}
    alert_rule_test:
      - alertname: StreamfilterSymbolSilent
        eval_time: 3h
        exp_alerts:
          - exp_labels: {severity: warning, symbol: DEAD}
            exp_annotations: {summary: "DEAD is silent: its source has gone on for 3h 0m 0s without it."}

  - name: a session is lost now, unlike one that was made at the first start
    interval: 1m
    input_series:
      - {series: 'streamfilter_source_new_sessions_total{source="lost"}', values: 1 1 2}
      - {series: 'streamfilter_source_new_sessions_total{source="first"}', values: 1 1 1}
    alert_rule_test:
      - alertname: StreamfilterSessionLost
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, source: lost}
            exp_annotations: {summary: "The broker had no session for lost, so ticks that it held are lost."}

  - name: nothing is filtered from one source, while another is merely noisy and a third is quiet
    interval: 1m
    input_series:
      - {series: 'streamfilter_ticks_received_total{source="stuck"}', values: 1+200x5}
      - {series: 'streamfilter_ticks_dropped_total{source="stuck", reason="duplicate"}', values: 0+200x5}
      - {series: 'streamfilter_ticks_received_total{source="noisy"}', values: 0+200x5}
      - {series: 'streamfilter_ticks_dropped_total{source="noisy", reason="not_a_tick"}', values: 0+199x5}
      - {series: 'streamfilter_ticks_received_total{source="quiet"}', values: 0x3 50 50}
      - {series: 'streamfilter_ticks_dropped_total{source="quiet", reason="retained"}', values: 0x3 50 50}
    alert_rule_test:
      - alertname: StreamfilterNothingFiltered
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, source: stuck}
            exp_annotations:
              summary: "Messages come from stuck, but none has been filtered for 3 minutes. /status says why."

  - name: a venue stays outvoted
    interval: 1m
    input_series:
      - {series: 'streamfilter_venue_outvoted{symbol="BTC", venue="frozen"}', values: 0 1 1 1}
      - {series: 'streamfilter_venue_outvoted{symbol="BTC", venue="briefly"}', values: 0 1 0 1}
    alert_rule_test:
      - alertname: StreamfilterVenueOutvoted
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, symbol: BTC, venue: frozen}
            exp_annotations: {summary: "frozen disagrees with the other venues of BTC, and is ignored."}

  - name: deliveries fail now, not long ago
    interval: 1m
    input_series:
      - {series: 'streamfilter_sink_failed_total{sink="now"}', values: 0x9 3}
      - {series: 'streamfilter_sink_failed_total{sink="earlier"}', values: 0 3x9}
    alert_rule_test:
      - alertname: StreamfilterDeliveriesFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, sink: now}
            exp_annotations: {summary: The broker did not take some messages for now. The log says why.}

  - name: damage alerts for an hour, even if it was there at the first scrape
    interval: 1m
    input_series:
      - {series: 'streamfilter_state_damaged_total{instance="started"}', values: _x60 1x10}
      - {series: 'streamfilter_state_damaged_total{instance="earlier"}', values: 1x70}
      - {series: 'streamfilter_state_damaged_total{instance="sound"}', values: _x60 0x10}
    alert_rule_test:
      - alertname: StreamfilterStateDamaged
        eval_time: 65m
        exp_alerts:
          - exp_labels: {severity: warning, instance: started}
            exp_annotations: {summary: "started set damaged state aside, and those symbols started afresh."}
