# Prometheus rules for routers in a job called `cairn`, and for a controller in one called
# `cairn-controller`. docs/operate/monitoring.md describes them.
groups:
  - name: cairn
    rules:
      - alert: CairnDown
        expr: up{job="cairn"} == 0
        for: 1m
        labels: &error { severity: error }
        annotations:
          summary: The router does not answer, or its data plane hangs.
          fix: See `systemctl status cairn` and the log.
      # A router waits for some seconds before it reports a fault, so these need no `for`.
      - alert: CairnPeerGone
        expr: cairn_fault{kind="peer_silent"}
        annotations: &fault
          summary: "{{ $labels.cause }}"
          fix: "{{ $labels.fix }}"
      - alert: CairnWrongAnchor
        expr: cairn_fault{kind="wrong_anchor"}
        annotations: *fault
      - alert: CairnDuplicateName
        expr: cairn_fault{kind="duplicate_name"}
        annotations: *fault
      - alert: CairnMtuMismatch
        expr: cairn_fault{kind="mtu_mismatch"}
        annotations: *fault
      - alert: CairnOversizePacket
        expr: cairn_fault{kind="oversize_packet"}
        annotations: *fault
      - alert: CairnWarning
        expr: cairn_fault{kind=~"face_silent|no_controller|no_link_state"}
        for: 5m
        annotations: *fault
      - alert: CairnFaceDown
        expr: >-
          cairn_face_up{configured="true"} == 0 unless on (instance, face)
          label_replace(cairn_fault{kind="peer_silent"}, "face", "$1", "subject", "(.*)")
        for: 1m
        labels: *error
        annotations:
          summary: The face {{ $labels.face }} is down.
          fix: "`cairn status` says why."
      - alert: CairnRestarts
        expr: increase(cairn_restarts_total[10m]) > 0
        labels: &warning { severity: warning }
        annotations:
          summary: The {{ $labels.process }} process has ended, and was started again.
          fix: The log says why.
      - alert: CairnConfigRefused
        expr: cairn_config_ok == 0
        labels: *warning
        annotations:
          summary: A reload has failed, and the old config is in force.
          fix: Mend what `cairn status` names, and run `cairn reload`.
      - alert: CairnAtALimit
        expr: sum by (instance, reason) (rate(cairn_drops_total{reason=~".*_full|.*_displaced|control_busy|send|socket|face_refused"}[5m])) > 1
        for: 5m
        labels: *warning
        annotations:
          summary: A full table or queue keeps dropping packets ({{ $labels.reason }}).
          fix: Look that reason up under Limits, in docs/operate/troubleshooting.md.
      - alert: CairnDriverLosesFrames
        expr: increase(cairn_drops_total{reason="xdp_lost"}[10m]) > 0
        labels: *warning
        annotations:
          summary: The driver has lost frames between XDP and the workers.
          fix: If it goes on, choose a slower `xdp.mode`.
      - alert: CairnDiskFails
        expr: cairn_disk_fault > 0 or increase(cairn_disk_errors_total[10m]) > 0
        labels: *warning
        annotations:
          summary: The disk tier is full, failing or too slow.
          fix: "`cairn status` says which. The router carries on from memory."
      - alert: CairnPlanNotFetched
        expr: cairn_plan_fetched_chunks + cairn_plan_deferred_chunks < cairn_plan_chunks and cairn_plan_age_seconds > 600
        labels: *warning
        annotations:
          summary: Planned chunks are missing after ten minutes.
          fix: Check the origin with `cairn trace`, and that the plan fits `store.max_bytes`.
      - alert: CairnControlAtALimit
        expr: increase(cairn_overflows_total[10m]) > 0
        labels: *warning
        annotations:
          summary: Management has met its limit on {{ $labels.limit }}.
          fix: Look it up under Limits, in docs/operate/troubleshooting.md.
  - name: cairn-controller
    rules:
      - alert: CairnControllerDown
        expr: up{job="cairn-controller"} == 0 or cairn_controller_connected == 0
        for: 1m
        labels: *error
        annotations:
          summary: The controller is down, or has lost its router. Routers keep their last plan.
          fix: See `systemctl status cairn-controller cairn` on its host.
      - alert: CairnRouterNotUp
        expr: cairn_network_router_state{state!="up"}
        for: 30s
        labels: *error
        annotations:
          summary: The router {{ $labels.router }} is {{ $labels.state }}.
          fix: "`cairn network` gives the cause and the fix."
      - alert: CairnLinkLost
        expr: cairn_network_link_up == 0
        for: 30s
        labels: *error
        annotations:
          summary: The link between {{ $labels.from }} and {{ $labels.to }} is lost.
          fix: Run `cairn status` at both ends.
      - alert: CairnWorseThanLru
        expr: cairn_network_offload_ratio < cairn_network_lru_hit_ratio_estimate - 0.05
        for: 30m
        labels: *warning
        annotations:
          summary: The stores spare the origins less than LRU is estimated to.
          fix: Use the caching strategy `all`, and the controller's `auto` or --routes-only.
