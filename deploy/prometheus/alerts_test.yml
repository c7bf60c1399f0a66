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
