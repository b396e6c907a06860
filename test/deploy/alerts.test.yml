# For `promtool test rules`. Each rule fires for the sick process, and none for the two healthy ones.
rule_files: [../../deploy/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="agent-registry", instance="well"}', values: 1x20 }
      - { series: 'agent_registry_replicas{instance="well"}', values: 2x20 }
      - { series: 'agent_registry_replica_lease_seconds{instance="well"}', values: 29x20 }
      - { series: 'agent_registry_replica_lag_entries{instance="well"}', values: 3x20 }
      - { series: 'agent_registry_request_seconds_count{instance="well", status="200"}', values: 0+100x20 }
      - { series: 'agent_registry_request_seconds_count{instance="well", status="503"}', values: 0+1x20 }
      - { series: 'agent_registry_feed_live{instance="well", peer="removed"}', values: 0x20 }
      - {
          series: 'agent_registry_peer_state{instance="well", peer="removed", state="trusted"}',
          values: 0x20,
        }
      - {
          series: 'agent_registry_peer_state{instance="well", peer="removed", state="withdrawn"}',
          values: 1x20,
        }
      - { series: 'agent_registry_replicas{instance="sqlite"}', values: 1x20 }

      - { series: 'up{job="agent-registry", instance="down"}', values: 0x20 }
      - { series: 'agent_registry_replica_lease_seconds{instance="cut-off"}', values: 0x20 }
      - { series: 'agent_registry_replicas{instance="sick"}', values: 1x20 }
      - { series: 'agent_registry_replica_lease_seconds{instance="sick"}', values: 29x20 }
      - { series: 'agent_registry_replica_lag_entries{instance="sick"}', values: 900x20 }
      - { series: 'agent_registry_request_seconds_count{instance="sick", status="200"}', values: 0+100x20 }
      - { series: 'agent_registry_request_seconds_count{instance="sick", status="503"}', values: 0+10x20 }
      - {
          series: 'agent_registry_peer_state{instance="sick", peer="forked", state="quarantined"}',
          values: 1x20,
        }
      - { series: 'agent_registry_peer_state{instance="sick", peer="silent", state="trusted"}', values: 1x20 }
      - { series: 'agent_registry_feed_live{instance="sick", peer="silent"}', values: 0x20 }
      - { series: 'agent_registry_export_lag_seconds{instance="well"}', values: 2x20 }
      - { series: 'agent_registry_export_lag_seconds{instance="sick"}', values: 0+60x20 }
      - { series: 'agent_registry_export_logs_total{instance="well", outcome="sent"}', values: 0+5x20 }
      - { series: 'agent_registry_export_logs_total{instance="sick", outcome="rejected"}', values: 0+1x20 }
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - { labels: '{alertname="RegistryDown", instance="down"}', value: 1 }
          - { labels: '{alertname="RegistryReplicaCutOff", instance="cut-off"}', value: 1 }
          - { labels: '{alertname="RegistryReplicaAlone", instance="sick"}', value: 1 }
          - { labels: '{alertname="RegistryReplicaLagging", instance="sick"}', value: 1 }
          - { labels: '{alertname="RegistryErrors", instance="sick"}', value: 1 }
          - { labels: '{alertname="RegistryExportBehind", instance="sick"}', value: 1 }
          - { labels: '{alertname="RegistryExportRejected", instance="sick"}', value: 1 }
          - { labels: '{alertname="RegistryPeerQuarantined", instance="sick"}', value: 1 }
          - { labels: '{alertname="RegistryFeedDown", instance="sick"}', value: 1 }
