# Prometheus rules for a job called `cairn`. docs/operate/monitoring.md describes the series.
groups:
  - name: cairn
    rules:
      - alert: CairnDown
        expr: up{job="cairn"} == 0
        for: 1m
      - alert: CairnFaceDown
        expr: cairn_face_up{configured="true"} == 0
        for: 1m
      - alert: CairnRestarts
        expr: increase(cairn_restarts_total[10m]) > 0
      - alert: CairnConfigRefused
        expr: cairn_config_ok == 0
      - alert: CairnAtALimit
        expr: sum by (instance, reason) (rate(cairn_drops_total{reason=~".*_full|.*_displaced|control_busy|send|socket|face_refused"}[5m])) > 1
        for: 5m
      - alert: CairnDriverLosesFrames
        expr: increase(cairn_drops_total{reason="xdp_lost"}[10m]) > 0
      - alert: CairnDiskFails
        expr: cairn_disk_fault > 0 or increase(cairn_disk_errors_total[10m]) > 0
      - alert: CairnPlanNotFetched
        expr: cairn_plan_fetched_chunks + cairn_plan_deferred_chunks < cairn_plan_chunks and cairn_plan_age_seconds > 600
      - alert: CairnControlAtALimit
        expr: increase(cairn_overflows_total[10m]) > 0
