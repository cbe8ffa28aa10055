# Each alert is quiet at 8 minutes, and fires at 30.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="rampctl-gateway",instance="a"}', values: 1x9 0x30 }
      - { series: 'up{job="other",instance="b"}', values: 0x40 }
    alert_rule_test:
      - { eval_time: 8m, alertname: RampctlServiceDown }
      - eval_time: 30m
        alertname: RampctlServiceDown
        exp_alerts:
          - exp_labels: { severity: critical, job: rampctl-gateway, instance: a }
            exp_annotations: { summary: a does not answer }
  - interval: 1m
    input_series:
      - { series: 'rampctl_broker_connected{instance="a"}', values: 1 0 1x7 0x30 }
    alert_rule_test:
      - { eval_time: 8m, alertname: RampctlBrokerLost }
      - eval_time: 30m
        alertname: RampctlBrokerLost
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations: { summary: a has lost the broker }
  - interval: 1m
    input_series:
      - { series: 'rampctl_leading{site="north",instance="a"}', values: 1x9 0x30 }
      - { series: 'rampctl_leading{site="north",instance="b"}', values: 0x40 }
    alert_rule_test:
      - { eval_time: 8m, alertname: RampctlNoActiveController }
      - eval_time: 30m
        alertname: RampctlNoActiveController
        exp_alerts:
          - exp_labels: { severity: critical, site: north }
            exp_annotations: { summary: No controller drives north }
  - interval: 1m
    input_series:
      - { series: 'rampctl_leading{site="north",instance="a"}', values: 1x40 }
      - { series: 'rampctl_leading{site="north",instance="b"}', values: 0x9 1x30 }
    alert_rule_test:
      - { eval_time: 8m, alertname: RampctlTwoActiveControllers }
      - eval_time: 30m
        alertname: RampctlTwoActiveControllers
        exp_alerts:
          - exp_labels: { severity: critical, site: north }
            exp_annotations: { summary: More than one controller drives north }
  - interval: 1m
    input_series:
      - { series: 'rampctl_alarms{site="north",alarm="blind",severity="critical"}', values: _x10 1x30 }
      - { series: 'rampctl_alarms{site="north",alarm="delay-differs",severity="info"}', values: 1x40 }
    alert_rule_test:
      - { eval_time: 8m, alertname: RampctlAlarm }
      - eval_time: 30m
        alertname: RampctlAlarm
        exp_alerts:
          - exp_labels: { severity: critical, site: north, alarm: blind }
            exp_annotations: { summary: north has the alarm blind }
  - interval: 1m
    input_series:
      - { series: 'rampctl_missed_periods_total{site="north"}', values: 0 1x8 1+1x30 }
    alert_rule_test:
      - { eval_time: 8m, alertname: RampctlMissedPeriods }
      - eval_time: 30m
        alertname: RampctlMissedPeriods
        exp_alerts:
          - exp_labels: { severity: warning, site: north }
            exp_annotations: { summary: north has gone periods without a command }
  - interval: 1m
    input_series:
      - { series: 'rampctl_refused_site_files{instance="a"}', values: 0x9 1x30 }
    alert_rule_test:
      - { eval_time: 8m, alertname: RampctlSiteFileRefused }
      - eval_time: 30m
        alertname: RampctlSiteFileRefused
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: a has refused a site file }
  - interval: 1m
    input_series:
      - { series: 'rampctl_gateway_alarms{device="feed",alarm="feed-stale",severity="critical"}', values: _x10 1x30 }
    alert_rule_test:
      - { eval_time: 8m, alertname: RampctlGatewayAlarm }
      - eval_time: 30m
        alertname: RampctlGatewayAlarm
        exp_alerts:
          - exp_labels: { severity: critical, device: feed, alarm: feed-stale }
            exp_annotations: { summary: feed has the alarm feed-stale }
  - interval: 1m
    input_series:
      - { series: 'rampctl_gateway_polls_total{device="alder"}', values: 0+2x40 }
      - { series: 'rampctl_gateway_missed_polls_total{device="alder"}', values: 0x9 0+1x30 }
    alert_rule_test:
      - { eval_time: 8m, alertname: RampctlUnreliableDevice }
      - eval_time: 30m
        alertname: RampctlUnreliableDevice
        exp_alerts:
          - exp_labels: { severity: warning, device: alder }
            exp_annotations: { summary: alder misses more than one poll in eleven }
  - interval: 1m
    input_series:
      - { series: 'rampctl_gateway_dropped_total{device="alder",reason="malformed"}', values: 0x9 0+5x30 }
      - { series: 'rampctl_gateway_dropped_total{device="alder",reason="duplicate"}', values: 0+50x40 }
    alert_rule_test:
      - { eval_time: 8m, alertname: RampctlGarbledDevice }
      - eval_time: 30m
        alertname: RampctlGarbledDevice
        exp_alerts:
          - exp_labels: { severity: warning, device: alder, reason: malformed }
            exp_annotations: { summary: alder sends what cannot be used (malformed) }
  - interval: 1m
    input_series:
      - { series: 'rampctl_gateway_dropped_total{device="alder",reason="malformed"}', values: _x20 101x40 }
    alert_rule_test:
      - eval_time: 22m
        alertname: RampctlGarbledDevice
        exp_alerts:
          - exp_labels: { severity: warning, device: alder, reason: malformed }
            exp_annotations: { summary: alder sends what cannot be used (malformed) }
      - { eval_time: 35m, alertname: RampctlGarbledDevice }
