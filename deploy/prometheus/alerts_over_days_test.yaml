# promtool test rules deploy/prometheus/alerts_over_days_test.yaml
# Cases that last for days. Evaluating every rule each minute of them would take most of a minute.
rule_files: [../../helm/files/alerts.yaml]
evaluation_interval: 1h
tests:
  # With a decoy rate, nobody is asked for natural texts who sent none, or one batch. Outputs are still missed.
  - interval: 5m
    input_series:
      - {series: 'sigstream_labelled_total{profile="never",label="natural"}', values: 0x300}
      - {series: 'sigstream_decoy_fpr{profile="never",bound="estimate"}', values: 0.01x300}
      - {series: 'sigstream_labelled_total{profile="once",label="natural"}', values: 0x71 100 300x227}
      - {series: 'sigstream_decoy_fpr{profile="once",bound="estimate"}', values: 0.01x300}
      - {series: 'sigstream_labelled_total{profile="p",label="watermarked"}', values: 0+5x180 900x120}
      - {series: 'sigstream_decoy_fpr{profile="p",bound="estimate"}', values: 0.01x300}
    alert_rule_test:
      - {alertname: SigstreamNoLabels, eval_time: 20h, exp_alerts: []}
      - alertname: SigstreamNoLabels
        eval_time: 23h
        exp_alerts:
          - exp_labels: {severity: warning, profile: p, label: watermarked}
            exp_annotations:
              summary: "p: no watermarked texts are being labelled"
              runbook: docs/operations.md#sigstreamnolabels
  # A decoy rate that is not known yet does not stand in for them.
  - interval: 5m
    input_series:
      - {series: 'sigstream_labelled_total{profile="p",label="natural"}', values: 0x30}
      - {series: 'sigstream_decoy_fpr{profile="p",bound="estimate"}', values: NaN+0x30}
    alert_rule_test:
      - alertname: SigstreamNoLabels
        eval_time: 2h
        exp_alerts:
          - exp_labels: {severity: warning, profile: p, label: natural}
            exp_annotations:
              summary: "p: no natural texts are being labelled"
              runbook: docs/operations.md#sigstreamnolabels
  # A steady supply that stops is missed in spite of the decoy rate, but not for more than a week.
  - interval: 5m
    input_series:
      - {series: 'sigstream_labelled_total{profile="p",label="natural"}', values: 0+5x288 1440x2100}
      - {series: 'sigstream_decoy_fpr{profile="p",bound="estimate"}', values: 0.01x2400}
    alert_rule_test:
      - {alertname: SigstreamNoLabels, eval_time: 29h, exp_alerts: []}
      - alertname: SigstreamNoLabels
        eval_time: 32h
        exp_alerts:
          - exp_labels: {severity: warning, profile: p, label: natural}
            exp_annotations:
              summary: "p: no natural texts are being labelled"
              runbook: docs/operations.md#sigstreamnolabels
      - {alertname: SigstreamNoLabels, eval_time: 8d, exp_alerts: []}
