# Alert rules for controllers and gateways that run with --metrics. Add this file to `rule_files`, and give
# the scrape jobs names that begin with rampctl. docs/gateway.md lists the alerts.
#
#     promtool test rules deploy/prometheus/alerts.test.yml
groups:
  - name: rampctl-services
    rules:
      - alert: RampctlServiceDown
        expr: up{job=~"rampctl.*"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer"
      - alert: RampctlBrokerLost
        expr: rampctl_broker_connected == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has lost the broker"

  - name: rampctl-controllers
    rules:
      - alert: RampctlNoActiveController
        expr: sum by (site) (rampctl_leading) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "No controller drives {{ $labels.site }}"
      - alert: RampctlTwoActiveControllers
        expr: sum by (site) (rampctl_leading) > 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "More than one controller drives {{ $labels.site }}"
      # The alarm's own severity is kept.
      - alert: RampctlAlarm
        expr: rampctl_alarms{severity=~"critical|warning"} > 0
        for: 2m
        annotations:
          summary: "{{ $labels.site }} has the alarm {{ $labels.alarm }}"
      - alert: RampctlMissedPeriods
        expr: increase(rampctl_missed_periods_total[10m]) > 2
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.site }} has gone periods without a command"
      - alert: RampctlSiteFileRefused
        expr: rampctl_refused_site_files > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has refused a site file"

  - name: rampctl-gateways
    rules:
      - alert: RampctlGatewayAlarm
        expr: rampctl_gateway_alarms > 0
        for: 2m
        annotations:
          summary: "{{ $labels.device }} has the alarm {{ $labels.alarm }}"
      # A link that fails now and then never keeps an alarm up for long enough.
      - alert: RampctlUnreliableDevice
        expr: >-
          increase(rampctl_gateway_missed_polls_total[30m]) > 0.1 * increase(rampctl_gateway_polls_total[30m])
          and increase(rampctl_gateway_polls_total[5m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.device }} misses more than one poll in eleven"
      # A burst that came before the gateway's first scrape shows as no increase.
      - alert: RampctlGarbledDevice
        expr: >-
          increase(rampctl_gateway_dropped_total{reason=~"malformed|oversized|flood"}[10m]) > 10
          or (rampctl_gateway_dropped_total{reason=~"malformed|oversized|flood"} > 10
          unless rampctl_gateway_dropped_total offset 10m)
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.device }} sends what cannot be used ({{ $labels.reason }})"
