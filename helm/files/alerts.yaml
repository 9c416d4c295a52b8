# Every rule is `measure <comparison> limit`, grouped by job and namespace so that installations stay apart.
groups:
  - name: sigstream
    rules:
      - alert: SigstreamFprOverBudget
        expr: >-
          max by (namespace, job, profile) (sigstream_live_fpr{bound="lower"})
          / max by (namespace, job, profile) (sigstream_fpr_budget) > 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.profile }}: more natural texts are flagged than the budget allows"
          runbook: docs/operations.md#sigstreamfproverbudget
      - alert: SigstreamRecallFalling
        expr: >-
          max by (namespace, job, profile) (max_over_time(sigstream_live_recall{decision="bag", bound="lower"}[1d]))
          - max by (namespace, job, profile) (sigstream_live_recall{decision="bag", bound="upper"}) > 0.05
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.profile }}: recall is well below its best of the last day"
          runbook: docs/operations.md#sigstreamrecallfalling
      - alert: SigstreamDrift
        expr: sum by (namespace, job, profile, monitor) (increase(sigstream_drift_events_total[30m])) > 0
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.profile }}: drift in {{ $labels.monitor }}"
          runbook: docs/operations.md#sigstreamdrift
      - alert: SigstreamUncalibrated
        expr: min by (namespace, job, profile) (sigstream_calibrated) < 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.profile }}: verdicts are not calibrated"
          runbook: docs/operations.md#sigstreamuncalibrated
      - alert: SigstreamNoLabels
        expr: sum by (namespace, job, profile, label) (increase(sigstream_labelled_total[6h])) < 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.profile }}: no {{ $labels.label }} texts are being labelled"
          runbook: docs/operations.md#sigstreamnolabels
      - alert: SigstreamWrongKeyOrTokenizer
        expr: max by (namespace, job, profile) (sigstream_watermarked_mean_z) < 0.75
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.profile }}: watermarked texts score like natural ones"
          runbook: docs/operations.md#sigstreamwrongkeyortokenizer
      - alert: SigstreamBagRefused
        expr: max by (namespace, job, profile) (sigstream_bag_refused) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.profile }}: a worker refuses the newest bag"
          runbook: docs/operations.md#sigstreambagrefused
      - alert: SigstreamBagsDiffer
        # Against the newest bag of two minutes ago, so that a bag that changes often does not count.
        expr: >-
          max by (namespace, job, profile) (sigstream_bag_version offset 2m)
          - min by (namespace, job, profile) (sigstream_bag_version) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.profile }}: a worker is on an old bag"
          runbook: docs/operations.md#sigstreambagsdiffer
      - alert: SigstreamLag
        expr: sum by (namespace, job, topic) (sigstream_lag_records) > 10000
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.topic }}: over 10,000 records are waiting"
          runbook: docs/operations.md#sigstreamlag
      - alert: SigstreamDeadLetters
        expr: sum by (namespace, job, topic) (increase(sigstream_dead_letters_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.topic }}: records could not be used"
          runbook: docs/operations.md#sigstreamdeadletters
      - alert: SigstreamLearnerDown
        # Every worker exports the budget, so a learner that is gone altogether counts as 0.
        expr: >-
          (sum by (namespace, job, profile) (sigstream_learner_active)
          or 0 * max by (namespace, job, profile) (sigstream_fpr_budget)) < 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.profile }}: no learner is active"
          runbook: docs/operations.md#sigstreamlearnerdown
      - alert: SigstreamNotReady
        expr: >-
          (min by (namespace, job) (sigstream_ready)
          or 0 * max by (namespace, job) (max_over_time(sigstream_ready[1h]))) < 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: a worker is not ready, or none is left
          runbook: docs/operations.md#sigstreamnotready
