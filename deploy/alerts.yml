# Prometheus alert rules. They expect every process to be a target of the job "agent-registry".
groups:
  - name: agent-registry
    rules:
      - alert: RegistryDown
        expr: up{job="agent-registry"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped. Check the process, and the scraper's token."
      - alert: RegistryReplicaCutOff
        expr: agent_registry_replica_lease_seconds == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has lost MongoDB, and answers 503."
      - alert: RegistryReplicaAlone
        # Only a node on MongoDB has a lease.
        expr: agent_registry_replicas < 2 and agent_registry_replica_lease_seconds > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is the only live replica."
      - alert: RegistryReplicaLagging
        expr: agent_registry_replica_lag_entries > 500
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "A replica is {{ $value }} entries behind {{ $labels.instance }}, which slows every write."
      - alert: RegistryErrors
        expr: >-
          sum by (instance) (rate(agent_registry_request_seconds_count{status=~"5.."}[5m]))
          / sum by (instance) (rate(agent_registry_request_seconds_count[5m])) > 0.05
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} fails more than 5% of its requests."
      - alert: RegistryExportBehind
        expr: agent_registry_export_lag_seconds > 300
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is behind in exporting its {{ $labels.source }}. Its log says why."
      - alert: RegistryExportRejected
        expr: increase(agent_registry_export_logs_total{outcome="rejected"}[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "The collector rejected some {{ $labels.source }} of {{ $labels.instance }} for good."
      - alert: RegistryPeerQuarantined
        expr: agent_registry_peer_state{state="quarantined"} == 1
        labels: { severity: critical }
        annotations:
          summary: "The log of {{ $labels.peer }} contradicted itself. Run `agent-registry peer evidence`."
      - alert: RegistryFeedDown
        expr: agent_registry_feed_live == 0 and ignoring (state) agent_registry_peer_state{state="trusted"} == 1
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has no feed from {{ $labels.peer }}. Run `agent-registry doctor`."
