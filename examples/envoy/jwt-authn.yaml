# Envoy checks access tokens by itself, with the node's public keys: envoy -c jwt-authn.yaml
# It trusts a token until it expires, even if its agent has been revoked.
# The node is on port 7420, and the service on port 3000.
# The service believes Agent-Id, so only Envoy may be able to reach it.
static_resources:
  listeners:
    - address:
        socket_address: { address: 127.0.0.1, port_value: 8080 }
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: gateway
                # Without this, Envoy takes the caller's word for its scheme.
                use_remote_address: true
                route_config:
                  request_headers_to_remove: [dpop, agent-delegation]
                  virtual_hosts:
                    - name: service
                      domains: ["*"]
                      routes:
                        - match: { prefix: / }
                          route: { cluster: service }
                http_filters:
                  - name: envoy.filters.http.header_mutation
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.header_mutation.v3.HeaderMutation
                      mutations:
                        request_mutations:
                          # Some servers read Agent_Id and Agent.Id as Agent-Id, so "." stands for any separator.
                          - remove_on_match:
                              key_matcher:
                                safe_regex:
                                  { regex: "agent.(id|org|delegation.id|person|person.id)|x.forwarded.*" }
                          - append:
                              header:
                                { key: x-forwarded-for, value: "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%" }
                          - append:
                              header: { key: x-forwarded-proto, value: "%REQ(:SCHEME)%" }
                  - name: envoy.filters.http.jwt_authn
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.jwt_authn.v3.JwtAuthentication
                      providers:
                        node:
                          # The node's --url.
                          issuer: http://127.0.0.1:7420
                          audiences: [https://deploys.acme.example]
                          remote_jwks:
                            http_uri:
                              {
                                uri: "http://127.0.0.1:7420/.well-known/jwks.json",
                                cluster: node,
                                timeout: 5s,
                              }
                            cache_duration: 60s
                          from_headers: [{ name: Authorization, value_prefix: "Bearer " }]
                          require_expiration: true
                          clock_skew_seconds: 10
                          jwt_cache_config: { jwt_cache_size: 10000 }
                          claim_to_headers: [{ header_name: agent-id, claim_name: client_id }]
                          payload_in_metadata: token
                          normalize_payload_in_metadata: { space_delimited_claims: [scope] }
                      rules:
                        - match: { prefix: / }
                          requires: { provider_name: node }
                  - name: envoy.filters.http.rbac
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.rbac.v3.RBAC
                      rules:
                        action: ALLOW
                        policies:
                          deploy:
                            permissions: [{ any: true }]
                            principals:
                              - and_ids:
                                  ids:
                                    # The capability, or a pattern that covers it.
                                    - sourced_metadata:
                                        metadata_matcher:
                                          filter: envoy.filters.http.jwt_authn
                                          path: [{ key: token }, { key: scope }]
                                          value:
                                            list_match:
                                              one_of:
                                                string_match:
                                                  { safe_regex: { regex: 'deploy:staging|deploy:\*|\*' } }
                                    # Envoy cannot check a DPoP proof, so a token that is bound to a key is refused.
                                    - not_id:
                                        sourced_metadata:
                                          metadata_matcher:
                                            filter: envoy.filters.http.jwt_authn
                                            path: [{ key: token }, { key: cnf }, { key: jkt }]
                                            value: { present_match: true }
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
  clusters:
    - name: node
      load_assignment:
        cluster_name: node
        endpoints:
          - lb_endpoints:
              - endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 7420 } } }
    - name: service
      load_assignment:
        cluster_name: service
        endpoints:
          - lb_endpoints:
              - endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 3000 } } }
