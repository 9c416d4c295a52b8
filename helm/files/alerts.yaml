# Every rule is one or more of `measure <comparison> limit`, grouped by job and namespace so that installations stay apart.
# Each problem that a worker finds in itself fires an alert, through sigstream_problem. The worker holds its limit.
# increase() misses what a worker counted before it was first scraped, so a young worker's counter is taken whole.
groups:
  - name: sigstream
    rules:
      - alert: SigstreamFprOverBudget
        expr: >-
          max by (namespace, job, profile) (sigstream_live_fpr{bound="lower"})
          / max by (namespace, job, profile) (sigstream_fpr_budget) > 1
          or max by (namespace, job, profile) (sigstream_problem{code="fpr_over_budget"}) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.profile }}: more natural texts are flagged than the budget allows"
          runbook: docs/operations.md#sigstreamfproverbudget
      - alert: SigstreamWrongSourcesOverBudget
        expr: >-
          max by (namespace, job, profile) (sigstream_live_wrong_sources{bound="lower"})
          / max by (namespace, job, profile) (sigstream_fpr_budget) > 1
          or max by (namespace, job, profile) (sigstream_problem{code="sources_over_budget"}) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.profile }}: more natural texts are given a source than the budget allows"
          runbook: docs/operations.md#sigstreamwrongsourcesoverbudget
      - alert: SigstreamGateJumped
        # A bag that grows to 240 million tokens raises the gate by about 10%, and natural texts by up to 40%.
        expr: >-
          max by (namespace, job, profile) (sigstream_bag_gate)
          / min by (namespace, job, profile) (min_over_time(sigstream_bag_gate[1d])) > 1.15
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.profile }}: the gate has jumped, so fewer edited outputs are traced"
          runbook: docs/operations.md#sigstreamgatejumped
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
        expr: >-
          sum by (namespace, job, profile, monitor) (
          (sigstream_drift_events_total and on (namespace, job, instance) time() - process_start_time_seconds < 1800)
          or increase(sigstream_drift_events_total[30m])) > 0
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.profile }}: drift in {{ $labels.monitor }}"
          runbook: docs/operations.md#sigstreamdrift
      - alert: SigstreamUncalibrated
        expr: >-
          min by (namespace, job, profile) (sigstream_calibrated) < 1
          or max by (namespace, job, profile) (sigstream_bag_unused_signatures) > 0
          or max by (namespace, job, profile) (sigstream_problem{code="uncalibrated"}) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.profile }}: verdicts or new signatures are not calibrated"
          runbook: docs/operations.md#sigstreamuncalibrated
      - alert: SigstreamNoLabels
        # Where there is a decoy rate, natural texts are missed only if they were a steady supply: they came in over two
        # of the last week's periods of 6 hours. One batch for the calibration is none.
        expr: >-
          (sum by (namespace, job, profile, label) (increase(sigstream_labelled_total[6h]))
          unless (
          label_replace(max by (namespace, job, profile) (sigstream_decoy_fpr{bound="estimate"} >= 0),
          "label", "natural", "", "")
          unless count_over_time(
          (sum by (namespace, job, profile, label) (increase(sigstream_labelled_total[6h])) > 0)[7d:6h]) > 2
          )) < 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.profile }}: no {{ $labels.label }} texts are being labelled"
          runbook: docs/operations.md#sigstreamnolabels
      - alert: SigstreamWrongKey
        expr: max by (namespace, job, profile) (sigstream_problem{code="wrong_key"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.profile }}: logged outputs carry the mark of another profile"
          runbook: docs/operations.md#sigstreamwrongkey
      - alert: SigstreamMarkMissing
        expr: max by (namespace, job, profile) (sigstream_problem{code="mark_missing"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.profile }}: logged outputs have lost their mark"
          runbook: docs/operations.md#sigstreammarkmissing
      - alert: SigstreamLogsStopped
        expr: max by (namespace, job, profile) (sigstream_problem{code="logs_stopped"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.profile }}: outputs are no longer being logged"
          runbook: docs/operations.md#sigstreamlogsstopped
      - alert: SigstreamLogsRefused
        # One refusal is a problem for five minutes, so a longer wait would miss it.
        expr: max by (namespace, job) (sigstream_problem{code="logs_refused"}) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: logs are being refused
          runbook: docs/operations.md#sigstreamlogsrefused
      - alert: SigstreamPromptsIncomplete
        expr: max by (namespace, job, profile) (sigstream_problem{code="prompts_incomplete"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.profile }}: many outputs are logged with incomplete prompts"
          runbook: docs/operations.md#sigstreampromptsincomplete
      - alert: SigstreamTrafficUnfamiliar
        expr: max by (namespace, job, profile) (sigstream_problem{code="traffic_unfamiliar"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.profile }}: most documents are unlike the calibration's texts"
          runbook: docs/operations.md#sigstreamtrafficunfamiliar
      - alert: SigstreamStatusIncomplete
        expr: max by (namespace, job, instance) (sigstream_problem{code="status_incomplete"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }}: the worker cannot share its reports, so the status may lack problems"
          runbook: docs/operations.md#sigstreamstatusincomplete
      - alert: SigstreamWrongKeyOrTokenizer
        expr: max by (namespace, job, profile) (sigstream_watermarked_mean_z) < 0.75
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.profile }}: watermarked texts score like natural ones"
          runbook: docs/operations.md#sigstreamwrongkeyortokenizer
      - alert: SigstreamBagRefused
        expr: >-
          max by (namespace, job, profile) (sigstream_bag_refused) > 0
          or max by (namespace, job, profile) (sigstream_problem{code="bag_refused"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.profile }}: a worker refuses the newest bag"
          runbook: docs/operations.md#sigstreambagrefused
      - alert: SigstreamBagMissing
        expr: >-
          max by (namespace, job, profile) (sigstream_bag_missing) > 0
          or max by (namespace, job, profile) (sigstream_problem{code="bag_missing"}) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.profile }}: only the workers have the bag, so do not restart them"
          runbook: docs/operations.md#sigstreambagmissing
      - alert: SigstreamBagNearlyFull
        expr: >-
          max by (namespace, job, profile) (sigstream_bag_fill_ratio) > 0.8
          or max by (namespace, job, profile) (sigstream_problem{code="bag_nearly_full"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.profile }}: the bag is over 80% full"
          runbook: docs/operations.md#sigstreambagnearlyfull
      - alert: SigstreamOutputsRemoved
        expr: >-
          sum by (namespace, job, profile) (
          (sigstream_outputs_removed_for_room_total
          and on (namespace, job, instance) time() - process_start_time_seconds < 3600)
          or increase(sigstream_outputs_removed_for_room_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.profile }}: outputs were removed for room, and can no longer be named"
          runbook: docs/operations.md#sigstreamoutputsremoved
      - alert: SigstreamDiskNearlyFull
        # A merge needs up to 40% of the copy and at most 5 GB. Room to grow by 20%, or by 100 MB, gives time to act.
        expr: >-
          max by (namespace, job, instance) (
          clamp_max(0.4 * sigstream_storage_used_bytes, 5e9) + clamp_min(0.2 * sigstream_storage_used_bytes, 1e8)
          - sigstream_storage_free_bytes) > 0
          or max by (namespace, job, instance) (sigstream_problem{code="disk_nearly_full"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }}: the disk has little room left for the bag to grow and merge"
          runbook: docs/operations.md#sigstreamdisknearlyfull
      - alert: SigstreamSignaturesNotCompacted
        expr: max by (namespace, job) (sigstream_signatures_topic_compacted == bool 0) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: the signatures topic is not compacted
          runbook: docs/operations.md#sigstreamsignaturesnotcompacted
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
        # One NaN would make the whole sum NaN, which is above no limit.
        expr: sum by (namespace, job, topic) (sigstream_lag_records >= 0) > 10000
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.topic }}: over 10,000 records are waiting"
          runbook: docs/operations.md#sigstreamlag
      - alert: SigstreamLagUnknown
        # Only NaN differs from itself.
        expr: sum by (namespace, job, topic) (sigstream_lag_records != bool sigstream_lag_records) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.topic }}: a worker cannot measure its lag"
          runbook: docs/operations.md#sigstreamlagunknown
      - alert: SigstreamRecordsLost
        # A series that Prometheus has not seen before is taken whole too.
        expr: >-
          sum by (namespace, job, topic) (
          (sigstream_records_lost_total and on (namespace, job, instance) time() - process_start_time_seconds < 3600)
          or (sigstream_records_lost_total unless last_over_time(sigstream_records_lost_total[1d] offset 1h))
          or increase(sigstream_records_lost_total[1h])) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.topic }}: records were deleted before they were read"
          runbook: docs/operations.md#sigstreamrecordslost
      - alert: SigstreamDeadLetters
        expr: >-
          sum by (namespace, job, topic) (
          (sigstream_dead_letters_total and on (namespace, job, instance) time() - process_start_time_seconds < 900)
          or increase(sigstream_dead_letters_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.topic }}: records could not be used"
          runbook: docs/operations.md#sigstreamdeadletters
      - alert: SigstreamDetectorDown
        # Only a detector exports verdicts.
        expr: >-
          (count by (namespace, job) (sigstream_verdicts_total)
          or 0 * count by (namespace, job) (sigstream_learner_active)) < 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: no detector is running
          runbook: docs/operations.md#sigstreamdetectordown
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
          or max by (namespace, job) (sigstream_problem{code="worker_not_ready"}) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: a worker is not ready, or none is left
          runbook: docs/operations.md#sigstreamnotready
      - alert: SigstreamLogBehind
        expr: >-
          max by (namespace, job, profile) (sigstream_log_behind) > 0
          or max by (namespace, job, profile) (sigstream_problem{code="logs_behind"}) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.profile }}: the log of outputs is far behind, so copies of recent ones get no source"
          runbook: docs/operations.md#sigstreamlogbehind
      - alert: SigstreamArchiveDown
        # A worker that does not archive exports NaN, which is not 0.
        expr: >-
          max by (namespace, job) (sigstream_archive_up == bool 0) > 0
          or max by (namespace, job) (sigstream_problem{code="archive_down"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: a worker cannot write to the archive
          runbook: docs/operations.md#sigstreamarchivedown
      - alert: SigstreamArchiveLag
        expr: sum by (namespace, job, topic) (sigstream_archive_lag_records >= 0) > 100000
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.topic }}: over 100,000 records wait to be archived"
          runbook: docs/operations.md#sigstreamarchivelag
      - alert: SigstreamArchiveLostVerdicts
        expr: >-
          sum by (namespace, job) (
          (sigstream_archive_lost_verdicts_total
          and on (namespace, job, instance) time() - process_start_time_seconds < 3600)
          or increase(sigstream_archive_lost_verdicts_total[1h])) > 0
        labels: {severity: critical}
        annotations:
          summary: verdicts were given that will never be in the archive
          runbook: docs/operations.md#sigstreamarchivelostverdicts
