# promtool test rules deploy/prometheus/alerts_test.yaml
# Each alert is quiet while all is well, and fires later.
rule_files: [../../helm/files/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'sigstream_live_fpr{profile="p",bound="lower"}', values: 0.005x9 0.02x10}
      - {series: 'sigstream_live_fpr{profile="p",bound="estimate"}', values: 0.03x20}
      - {series: 'sigstream_fpr_budget{profile="p"}', values: 0.01x20}
    alert_rule_test:
      - {alertname: SigstreamFprOverBudget, eval_time: 9m, exp_alerts: []}
      - alertname: SigstreamFprOverBudget
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, profile: p}
            exp_annotations:
              summary: "p: more natural texts are flagged than the budget allows"
              runbook: docs/operations.md#sigstreamfproverbudget
  - interval: 1m
    input_series:
      - {series: 'sigstream_live_recall{profile="p",decision="bag",bound="lower"}', values: 0.6x29 0.3x30}
      - {series: 'sigstream_live_recall{profile="p",decision="bag",bound="upper"}', values: 0.65x29 0.35x30}
    alert_rule_test:
      - {alertname: SigstreamRecallFalling, eval_time: 29m, exp_alerts: []}
      - alertname: SigstreamRecallFalling
        eval_time: 50m
        exp_alerts:
          - exp_labels: {severity: warning, profile: p}
            exp_annotations:
              summary: "p: recall is well below its best of the last day"
              runbook: docs/operations.md#sigstreamrecallfalling
  - interval: 1m
    input_series:
      - {series: 'sigstream_drift_events_total{profile="p",monitor="misses",direction="up"}', values: 0x9 1x10}
    alert_rule_test:
      - {alertname: SigstreamDrift, eval_time: 9m, exp_alerts: []}
      - alertname: SigstreamDrift
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: info, profile: p, monitor: misses}
            exp_annotations:
              summary: "p: drift in misses"
              runbook: docs/operations.md#sigstreamdrift
  - interval: 1m
    input_series:
      - {series: 'sigstream_calibrated{profile="p"}', values: 1x69 0x70}
    alert_rule_test:
      - {alertname: SigstreamUncalibrated, eval_time: 69m, exp_alerts: []}
      - alertname: SigstreamUncalibrated
        eval_time: 135m
        exp_alerts:
          - exp_labels: {severity: warning, profile: p}
            exp_annotations:
              summary: "p: verdicts or new signatures are not calibrated"
              runbook: docs/operations.md#sigstreamuncalibrated
  - interval: 1m
    input_series:
      - {series: 'sigstream_calibrated{profile="p"}', values: 1x140}
      - {series: 'sigstream_bag_unused_signatures{profile="p"}', values: 0x69 1x70}
    alert_rule_test:
      - {alertname: SigstreamUncalibrated, eval_time: 69m, exp_alerts: []}
      - alertname: SigstreamUncalibrated
        eval_time: 135m
        exp_alerts:
          - exp_labels: {severity: warning, profile: p}
            exp_annotations:
              summary: "p: verdicts or new signatures are not calibrated"
              runbook: docs/operations.md#sigstreamuncalibrated
  - interval: 1m
    input_series:
      - {series: 'sigstream_labelled_total{profile="p",label="natural"}', values: 0+5x70 350x450}
    alert_rule_test:
      - {alertname: SigstreamNoLabels, eval_time: 400m, exp_alerts: []}
      - alertname: SigstreamNoLabels
        eval_time: 500m
        exp_alerts:
          - exp_labels: {severity: warning, profile: p, label: natural}
            exp_annotations:
              summary: "p: no natural texts are being labelled"
              runbook: docs/operations.md#sigstreamnolabels
  - interval: 1m
    input_series:
      - {series: 'sigstream_watermarked_mean_z{profile="p"}', values: 2.7x19 0.1x20}
    alert_rule_test:
      - {alertname: SigstreamWrongKeyOrTokenizer, eval_time: 19m, exp_alerts: []}
      - alertname: SigstreamWrongKeyOrTokenizer
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: critical, profile: p}
            exp_annotations:
              summary: "p: watermarked texts score like natural ones"
              runbook: docs/operations.md#sigstreamwrongkeyortokenizer
  - interval: 1m
    input_series:
      - {series: 'sigstream_bag_refused{profile="p"}', values: 0x9 1x10}
    alert_rule_test:
      - {alertname: SigstreamBagRefused, eval_time: 9m, exp_alerts: []}
      - alertname: SigstreamBagRefused
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: warning, profile: p}
            exp_annotations:
              summary: "p: a worker refuses the newest bag"
              runbook: docs/operations.md#sigstreambagrefused
  - interval: 1m
    input_series:
      - {series: 'sigstream_bag_version{profile="p",instance="a"}', values: 1+1x40}
      - {series: 'sigstream_bag_version{profile="p",instance="b"}', values: 0+1x19 19x20}
    alert_rule_test:
      - {alertname: SigstreamBagsDiffer, eval_time: 19m, exp_alerts: []}
      - alertname: SigstreamBagsDiffer
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, profile: p}
            exp_annotations:
              summary: "p: a worker is on an old bag"
              runbook: docs/operations.md#sigstreambagsdiffer
  - interval: 1m
    input_series:
      - {series: 'sigstream_lag_records{topic="t",instance="a"}', values: 6000x40}
      - {series: 'sigstream_lag_records{topic="t",instance="b"}', values: 0x19 6000x20}
    alert_rule_test:
      - {alertname: SigstreamLag, eval_time: 19m, exp_alerts: []}
      - alertname: SigstreamLag
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, topic: t}
            exp_annotations:
              summary: "t: over 10,000 records are waiting"
              runbook: docs/operations.md#sigstreamlag
  - interval: 1m
    input_series:
      - {series: 'sigstream_dead_letters_total{topic="t"}', values: 4x9 5x10}
    alert_rule_test:
      - {alertname: SigstreamDeadLetters, eval_time: 9m, exp_alerts: []}
      - alertname: SigstreamDeadLetters
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, topic: t}
            exp_annotations:
              summary: "t: records could not be used"
              runbook: docs/operations.md#sigstreamdeadletters
  - interval: 1m
    input_series:
      - {series: 'sigstream_fpr_budget{profile="p"}', values: 0.01x30}
      - {series: 'sigstream_learner_active{profile="p"}', values: 1x9 stale}
    alert_rule_test:
      - {alertname: SigstreamLearnerDown, eval_time: 9m, exp_alerts: []}
      - alertname: SigstreamLearnerDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, profile: p}
            exp_annotations:
              summary: "p: no learner is active"
              runbook: docs/operations.md#sigstreamlearnerdown
  - interval: 1m
    input_series:
      - {series: 'sigstream_learner_active{profile="p"}', values: 1x30}
      - {series: 'sigstream_verdicts_total{profile="p"}', values: 0x9 stale}
    alert_rule_test:
      - {alertname: SigstreamDetectorDown, eval_time: 9m, exp_alerts: []}
      - alertname: SigstreamDetectorDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: no detector is running
              runbook: docs/operations.md#sigstreamdetectordown
  - interval: 1m
    input_series:
      - {series: 'sigstream_ready', values: 1x9 stale}
    alert_rule_test:
      - {alertname: SigstreamNotReady, eval_time: 9m, exp_alerts: []}
      - alertname: SigstreamNotReady
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "a worker is not ready, or none is left"
              runbook: docs/operations.md#sigstreamnotready
  # A worker that cannot measure its lag does not hide that of another.
  - interval: 1m
    input_series:
      - {series: 'sigstream_lag_records{topic="t",instance="a"}', values: 20000x12}
      - {series: 'sigstream_lag_records{topic="t",instance="b"}', values: NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN}
    alert_rule_test:
      - alertname: SigstreamLag
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, topic: t}
            exp_annotations:
              summary: "t: over 10,000 records are waiting"
              runbook: docs/operations.md#sigstreamlag
  - interval: 1m
    input_series:
      - {series: 'sigstream_lag_records{topic="t",instance="a"}', values: 0x20}
      - {series: 'sigstream_lag_records{topic="t",instance="b"}', values: NaN 0x8 NaN NaN NaN NaN NaN NaN NaN NaN}
    alert_rule_test:
      - {alertname: SigstreamLagUnknown, eval_time: 9m, exp_alerts: []}
      - alertname: SigstreamLagUnknown
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, topic: t}
            exp_annotations:
              summary: "t: a worker cannot measure its lag"
              runbook: docs/operations.md#sigstreamlagunknown
  - interval: 1m
    input_series:
      - {series: 'sigstream_records_lost_total{topic="t"}', values: 0x69 7x80}
      - {series: 'process_start_time_seconds', values: 0x150}
    alert_rule_test:
      - {alertname: SigstreamRecordsLost, eval_time: 69m, exp_alerts: []}
      - alertname: SigstreamRecordsLost
        eval_time: 70m
        exp_alerts:
          - exp_labels: {severity: critical, topic: t}
            exp_annotations:
              summary: "t: records were deleted before they were read"
              runbook: docs/operations.md#sigstreamrecordslost
      - {alertname: SigstreamRecordsLost, eval_time: 135m, exp_alerts: []}
  # The loss is found before the first scrape.
  - interval: 1m
    input_series:
      - {series: 'sigstream_records_lost_total{topic="t"}', values: _x10 7x80}
    alert_rule_test:
      - {alertname: SigstreamRecordsLost, eval_time: 9m, exp_alerts: []}
      - alertname: SigstreamRecordsLost
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, topic: t}
            exp_annotations:
              summary: "t: records were deleted before they were read"
              runbook: docs/operations.md#sigstreamrecordslost
      - {alertname: SigstreamRecordsLost, eval_time: 75m, exp_alerts: []}
  # A restarted worker counts as much again before it is scraped.
  - interval: 1m
    input_series:
      - {series: 'sigstream_records_lost_total{topic="t"}', values: 1x100}
      - {series: 'process_start_time_seconds', values: 0x79 4790x20}
    alert_rule_test:
      - {alertname: SigstreamRecordsLost, eval_time: 79m, exp_alerts: []}
      - alertname: SigstreamRecordsLost
        eval_time: 80m
        exp_alerts:
          - exp_labels: {severity: critical, topic: t}
            exp_annotations:
              summary: "t: records were deleted before they were read"
              runbook: docs/operations.md#sigstreamrecordslost
  # A gap in the scrapes does not bring an old loss back.
  - interval: 1m
    input_series:
      - {series: 'sigstream_records_lost_total{topic="t"}', values: 1x69 _x20 1x70}
      - {series: 'process_start_time_seconds', values: 0x160}
    alert_rule_test:
      - {alertname: SigstreamRecordsLost, eval_time: 95m, exp_alerts: []}
      - {alertname: SigstreamRecordsLost, eval_time: 145m, exp_alerts: []}
  # Counted before the first scrape.
  - interval: 1m
    input_series:
      - {series: 'sigstream_dead_letters_total{topic="t"}', values: 1x20}
      - {series: 'process_start_time_seconds', values: 0x20}
    alert_rule_test:
      - alertname: SigstreamDeadLetters
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, topic: t}
            exp_annotations:
              summary: "t: records could not be used"
              runbook: docs/operations.md#sigstreamdeadletters
      - {alertname: SigstreamDeadLetters, eval_time: 20m, exp_alerts: []}
  - interval: 1m
    input_series:
      - {series: 'sigstream_drift_events_total{profile="p",monitor="misses",direction="up"}', values: 1x40}
      - {series: 'process_start_time_seconds', values: 0x40}
    alert_rule_test:
      - alertname: SigstreamDrift
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: info, profile: p, monitor: misses}
            exp_annotations:
              summary: "p: drift in misses"
              runbook: docs/operations.md#sigstreamdrift
      - {alertname: SigstreamDrift, eval_time: 35m, exp_alerts: []}
  # A bag that is published again at once wakes nobody.
  - interval: 1m
    input_series:
      - {series: 'sigstream_bag_missing{profile="p"}', values: 0 1 0x7 1x5}
    alert_rule_test:
      - {alertname: SigstreamBagMissing, eval_time: 1m, exp_alerts: []}
      - {alertname: SigstreamBagMissing, eval_time: 9m, exp_alerts: []}
      - alertname: SigstreamBagMissing
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, profile: p}
            exp_annotations:
              summary: "p: only the workers have the bag, so do not restart them"
              runbook: docs/operations.md#sigstreambagmissing
  # A broker that does not tell neither fires the alert nor silences it.
  - interval: 1m
    input_series:
      - {series: 'sigstream_signatures_topic_compacted{instance="a"}', values: 1x9 0x5}
      - {series: 'sigstream_signatures_topic_compacted{instance="b"}', values: NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN}
    alert_rule_test:
      - {alertname: SigstreamSignaturesNotCompacted, eval_time: 9m, exp_alerts: []}
      - alertname: SigstreamSignaturesNotCompacted
        eval_time: 14m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "the signatures topic is not compacted"
              runbook: docs/operations.md#sigstreamsignaturesnotcompacted
  # An estimate above the budget is not enough: its lower bound must be too.
  - interval: 1m
    input_series:
      - {series: 'sigstream_live_wrong_sources{profile="p",bound="lower"}', values: 0.005x9 0.02x10}
      - {series: 'sigstream_live_wrong_sources{profile="p",bound="estimate"}', values: 0.03x20}
      - {series: 'sigstream_fpr_budget{profile="p"}', values: 0.01x20}
    alert_rule_test:
      - {alertname: SigstreamWrongSourcesOverBudget, eval_time: 9m, exp_alerts: []}
      - alertname: SigstreamWrongSourcesOverBudget
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, profile: p}
            exp_annotations:
              summary: "p: more natural texts are given a source than the budget allows"
              runbook: docs/operations.md#sigstreamwrongsourcesoverbudget
  # Neither a bag that fills up nor a profile with a smaller budget is a jump. A restart does not hide one.
  - interval: 1m
    input_series:
      - {series: 'sigstream_bag_gate{profile="p",instance="old"}', values: 1+0.005x20 1.1x8 stale}
      - {series: 'sigstream_bag_gate{profile="p",instance="new"}', values: _x30 1.4x1500}
      - {series: 'sigstream_bag_gate{profile="strict",instance="new"}', values: 1.5x1530}
    alert_rule_test:
      - {alertname: SigstreamGateJumped, eval_time: 29m, exp_alerts: []}
      - alertname: SigstreamGateJumped
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, profile: p}
            exp_annotations:
              summary: "p: the gate has jumped, so fewer edited outputs are traced"
              runbook: docs/operations.md#sigstreamgatejumped
      - {alertname: SigstreamGateJumped, eval_time: 25h, exp_alerts: []}
  # A worker that is still reading the bag does not hide that it is nearly full.
  - interval: 1m
    input_series:
      - {series: 'sigstream_bag_fill_ratio{profile="p",instance="a"}', values: 0.79x9 0.81x10}
      - {series: 'sigstream_bag_fill_ratio{profile="p",instance="b"}', values: 0x20}
    alert_rule_test:
      - {alertname: SigstreamBagNearlyFull, eval_time: 9m, exp_alerts: []}
      - alertname: SigstreamBagNearlyFull
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, profile: p}
            exp_annotations:
              summary: "p: the bag is over 80% full"
              runbook: docs/operations.md#sigstreambagnearlyfull
  # Removals fire the alert for an hour, and only for their own profile.
  - interval: 1m
    input_series:
      - {series: 'sigstream_outputs_removed_for_room_total{profile="p"}', values: 0x69 40x80}
      - {series: 'sigstream_outputs_removed_for_room_total{profile="roomy"}', values: 0x150}
      - {series: 'process_start_time_seconds', values: 0x150}
    alert_rule_test:
      - {alertname: SigstreamOutputsRemoved, eval_time: 69m, exp_alerts: []}
      - alertname: SigstreamOutputsRemoved
        eval_time: 71m
        exp_alerts:
          - exp_labels: {severity: warning, profile: p}
            exp_annotations:
              summary: "p: outputs were removed for room, and can no longer be named"
              runbook: docs/operations.md#sigstreamoutputsremoved
      - {alertname: SigstreamOutputsRemoved, eval_time: 135m, exp_alerts: []}
  # Outputs that were removed before the first scrape count too.
  - interval: 1m
    input_series:
      - {series: 'sigstream_outputs_removed_for_room_total{profile="p"}', values: 40x70}
      - {series: 'process_start_time_seconds', values: 0x70}
    alert_rule_test:
      - alertname: SigstreamOutputsRemoved
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, profile: p}
            exp_annotations:
              summary: "p: outputs were removed for room, and can no longer be named"
              runbook: docs/operations.md#sigstreamoutputsremoved
      - {alertname: SigstreamOutputsRemoved, eval_time: 65m, exp_alerts: []}
  # A full bag of the default capacity fits 50 GiB, also during a merge. The alert comes while a merge still fits.
  - interval: 1m
    input_series:
      - {series: 'sigstream_storage_used_bytes{instance="a"}', values: 33e9x9 38e9x9 33e9x10}
      - {series: 'sigstream_storage_free_bytes{instance="a"}', values: 19e9x9 14e9x9 10e9x10}
      - {series: 'sigstream_storage_used_bytes{instance="b"}', values: 33e9x30}
      - {series: 'sigstream_storage_free_bytes{instance="b"}', values: 19e9x30}
    alert_rule_test:
      - {alertname: SigstreamDiskNearlyFull, eval_time: 9m, exp_alerts: []}
      - {alertname: SigstreamDiskNearlyFull, eval_time: 19m, exp_alerts: []}
      - alertname: SigstreamDiskNearlyFull
        eval_time: 26m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: "a: the disk has little room left for the bag to grow and merge"
              runbook: docs/operations.md#sigstreamdisknearlyfull
  # A small bag needs little room, however large its disk. An empty copy on a full disk still fires.
  - interval: 1m
    input_series:
      - {series: 'sigstream_storage_used_bytes{instance="a"}', values: 0x20}
      - {series: 'sigstream_storage_free_bytes{instance="a"}', values: 1e9x9 0x10}
      - {series: 'sigstream_storage_used_bytes{instance="b"}', values: 1e9x20}
      - {series: 'sigstream_storage_free_bytes{instance="b"}', values: 1e9x20}
    alert_rule_test:
      - {alertname: SigstreamDiskNearlyFull, eval_time: 9m, exp_alerts: []}
      - alertname: SigstreamDiskNearlyFull
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: "a: the disk has little room left for the bag to grow and merge"
              runbook: docs/operations.md#sigstreamdisknearlyfull
  # A burst that the learner works off within minutes does not count.
  - interval: 1m
    input_series:
      - {series: 'sigstream_log_behind{profile="p",instance="a"}', values: 1x7 0x11 1x20}
      - {series: 'sigstream_log_behind{profile="p",instance="b"}', values: 0x40}
      - {series: 'sigstream_log_behind{profile="current",instance="a"}', values: 0x40}
    alert_rule_test:
      - {alertname: SigstreamLogBehind, eval_time: 7m, exp_alerts: []}
      - {alertname: SigstreamLogBehind, eval_time: 19m, exp_alerts: []}
      - alertname: SigstreamLogBehind
        eval_time: 31m
        exp_alerts:
          - exp_labels: {severity: warning, profile: p}
            exp_annotations:
              summary: "p: the log of outputs is far behind, so copies of recent ones get no source"
              runbook: docs/operations.md#sigstreamlogbehind
  # Workers that do not archive neither raise the alert nor hide it.
  - interval: 1m
    input_series:
      - {series: 'sigstream_archive_up{job="with",instance="a"}', values: 1x9 0x9 1x9}
      - {series: 'sigstream_archive_up{job="with",instance="b"}', values: 1x29}
      - {series: 'sigstream_archive_up{job="with",instance="c"}', values: NaN+0x29}
      - {series: 'sigstream_archive_up{job="without",instance="d"}', values: NaN+0x29}
    alert_rule_test:
      - {alertname: SigstreamArchiveDown, eval_time: 13m, exp_alerts: []}
      - alertname: SigstreamArchiveDown
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, job: with}
            exp_annotations:
              summary: a worker cannot write to the archive
              runbook: docs/operations.md#sigstreamarchivedown
      - {alertname: SigstreamArchiveDown, eval_time: 21m, exp_alerts: []}
  - interval: 1m
    input_series:
      - {series: 'sigstream_archive_lag_records{topic="checks",instance="a"}', values: 50000x19 200000x20}
      - {series: 'sigstream_archive_lag_records{topic="checks",instance="b"}', values: NaN+0x40}
      - {series: 'sigstream_archive_lag_records{topic="events",instance="a"}', values: 0x40}
    alert_rule_test:
      - {alertname: SigstreamArchiveLag, eval_time: 30m, exp_alerts: []}
      - alertname: SigstreamArchiveLag
        eval_time: 36m
        exp_alerts:
          - exp_labels: {severity: warning, topic: checks}
            exp_annotations:
              summary: "checks: over 100,000 records wait to be archived"
              runbook: docs/operations.md#sigstreamarchivelag
  # What the job `early` lost before its first scrape counts too.
  - interval: 1m
    input_series:
      - {series: 'sigstream_archive_lost_verdicts_total{job="early"}', values: 3x150}
      - {series: 'sigstream_archive_lost_verdicts_total{job="late"}', values: 0x69 3x80}
      - {series: 'process_start_time_seconds{job="early"}', values: 0x150}
      - {series: 'process_start_time_seconds{job="late"}', values: 0x150}
    alert_rule_test:
      - alertname: SigstreamArchiveLostVerdicts
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, job: early}
            exp_annotations:
              summary: verdicts were given that will never be in the archive
              runbook: docs/operations.md#sigstreamarchivelostverdicts
      - {alertname: SigstreamArchiveLostVerdicts, eval_time: 69m, exp_alerts: []}
      - alertname: SigstreamArchiveLostVerdicts
        eval_time: 71m
        exp_alerts:
          - exp_labels: {severity: critical, job: late}
            exp_annotations:
              summary: verdicts were given that will never be in the archive
              runbook: docs/operations.md#sigstreamarchivelostverdicts
      - {alertname: SigstreamArchiveLostVerdicts, eval_time: 135m, exp_alerts: []}
  # A worker's problem fires its alert while it lasts, whatever the other workers say.
  - interval: 1m
    input_series:
      - {series: 'sigstream_problem{profile="p",code="wrong_key",instance="a"}', values: _x10 1x5 0x5}
      - {series: 'sigstream_problem{profile="p",code="wrong_key",instance="b"}', values: 0x40}
    alert_rule_test:
      - {alertname: SigstreamWrongKey, eval_time: 9m, exp_alerts: []}
      - alertname: SigstreamWrongKey
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, profile: p}
            exp_annotations:
              summary: "p: logged outputs carry the mark of another profile"
              runbook: docs/operations.md#sigstreamwrongkey
      - {alertname: SigstreamWrongKey, eval_time: 17m, exp_alerts: []}
  - interval: 1m
    input_series:
      - {series: 'sigstream_problem{profile="p",code="mark_missing",instance="a"}', values: _x10 1x5 0x5}
      - {series: 'sigstream_problem{profile="p",code="mark_missing",instance="b"}', values: 0x40}
    alert_rule_test:
      - {alertname: SigstreamMarkMissing, eval_time: 9m, exp_alerts: []}
      - alertname: SigstreamMarkMissing
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, profile: p}
            exp_annotations:
              summary: "p: logged outputs have lost their mark"
              runbook: docs/operations.md#sigstreammarkmissing
      - {alertname: SigstreamMarkMissing, eval_time: 17m, exp_alerts: []}
  - interval: 1m
    input_series:
      - {series: 'sigstream_problem{profile="p",code="logs_stopped",instance="a"}', values: _x10 1x9 0x5}
      - {series: 'sigstream_problem{profile="p",code="logs_stopped",instance="b"}', values: 0x40}
    alert_rule_test:
      - {alertname: SigstreamLogsStopped, eval_time: 9m, exp_alerts: []}
      - alertname: SigstreamLogsStopped
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, profile: p}
            exp_annotations:
              summary: "p: outputs are no longer being logged"
              runbook: docs/operations.md#sigstreamlogsstopped
      - {alertname: SigstreamLogsStopped, eval_time: 21m, exp_alerts: []}
  - interval: 1m
    input_series:
      - {series: 'sigstream_problem{code="logs_refused",instance="a"}', values: _x10 1x4 0x5}
      - {series: 'sigstream_problem{code="logs_refused",instance="b"}', values: 0x40}
    alert_rule_test:
      - {alertname: SigstreamLogsRefused, eval_time: 9m, exp_alerts: []}
      - alertname: SigstreamLogsRefused
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: logs are being refused
              runbook: docs/operations.md#sigstreamlogsrefused
      - {alertname: SigstreamLogsRefused, eval_time: 16m, exp_alerts: []}
  - interval: 1m
    input_series:
      - {series: 'sigstream_problem{profile="p",code="prompts_incomplete",instance="a"}', values: _x10 1x19 0x5}
      - {series: 'sigstream_problem{profile="p",code="prompts_incomplete",instance="b"}', values: 0x40}
    alert_rule_test:
      - {alertname: SigstreamPromptsIncomplete, eval_time: 9m, exp_alerts: []}
      - alertname: SigstreamPromptsIncomplete
        eval_time: 26m
        exp_alerts:
          - exp_labels: {severity: warning, profile: p}
            exp_annotations:
              summary: "p: many outputs are logged with incomplete prompts"
              runbook: docs/operations.md#sigstreampromptsincomplete
      - {alertname: SigstreamPromptsIncomplete, eval_time: 31m, exp_alerts: []}
  - interval: 1m
    input_series:
      - {series: 'sigstream_problem{profile="p",code="traffic_unfamiliar",instance="a"}', values: _x10 1x19 0x5}
      - {series: 'sigstream_problem{profile="p",code="traffic_unfamiliar",instance="b"}', values: 0x40}
    alert_rule_test:
      - {alertname: SigstreamTrafficUnfamiliar, eval_time: 9m, exp_alerts: []}
      - alertname: SigstreamTrafficUnfamiliar
        eval_time: 26m
        exp_alerts:
          - exp_labels: {severity: warning, profile: p}
            exp_annotations:
              summary: "p: most documents are unlike the calibration's texts"
              runbook: docs/operations.md#sigstreamtrafficunfamiliar
      - {alertname: SigstreamTrafficUnfamiliar, eval_time: 31m, exp_alerts: []}
  - interval: 1m
    input_series:
      - {series: 'sigstream_problem{code="status_incomplete",instance="a"}', values: _x10 1x9 0x5}
      - {series: 'sigstream_problem{code="status_incomplete",instance="b"}', values: 0x40}
    alert_rule_test:
      - {alertname: SigstreamStatusIncomplete, eval_time: 9m, exp_alerts: []}
      - alertname: SigstreamStatusIncomplete
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: "a: the worker cannot share its reports, so the status may lack problems"
              runbook: docs/operations.md#sigstreamstatusincomplete
      - {alertname: SigstreamStatusIncomplete, eval_time: 21m, exp_alerts: []}
  # The decoy rate is over budget, and there are no labels. Labels that confirm it later make no second alert.
  - interval: 1m
    input_series:
      - {series: 'sigstream_problem{profile="p",code="fpr_over_budget"}', values: _x10 1x9 0x5}
      - {series: 'sigstream_live_fpr{profile="p",bound="lower"}', values: 0x14 0.02x4 0x5}
      - {series: 'sigstream_fpr_budget{profile="p"}', values: 0.01x25}
    alert_rule_test:
      - {alertname: SigstreamFprOverBudget, eval_time: 9m, exp_alerts: []}
      - alertname: SigstreamFprOverBudget
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, profile: p}
            exp_annotations:
              summary: "p: more natural texts are flagged than the budget allows"
              runbook: docs/operations.md#sigstreamfproverbudget
      - {alertname: SigstreamFprOverBudget, eval_time: 21m, exp_alerts: []}
  # The worker wants more room than the rule's own sum.
  - interval: 1m
    input_series:
      - {series: 'sigstream_problem{code="disk_nearly_full",instance="a"}', values: _x10 1x10}
      - {series: 'sigstream_storage_used_bytes{instance="a"}', values: 0x20}
      - {series: 'sigstream_storage_free_bytes{instance="a"}', values: 2e9x9 5e8x10}
    alert_rule_test:
      - {alertname: SigstreamDiskNearlyFull, eval_time: 9m, exp_alerts: []}
      - alertname: SigstreamDiskNearlyFull
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: "a: the disk has little room left for the bag to grow and merge"
              runbook: docs/operations.md#sigstreamdisknearlyfull
