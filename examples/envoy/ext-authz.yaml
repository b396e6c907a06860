# Envoy asks the node about every call: envoy -c ext-authz.yaml
# The node is on port 7420, and the service on port 3000.
# The service believes the Agent-* headers, so only Envoy may be able to reach it.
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
                # The caller's path ends the check's URL. A balancer before the node would resolve a ".." in it.
                normalize_path: true
                path_with_escaped_slashes_action: REJECT_REQUEST
                # Without this, Envoy takes the caller's word for its scheme.
                use_remote_address: true
                route_config:
                  request_headers_to_remove: [authorization, dpop, agent-delegation, gateway-authorization]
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
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      failure_mode_allow: false
                      status_on_error: { code: ServiceUnavailable }
                      # Authorization is always sent.
                      allowed_headers:
                        patterns: [{ exact: dpop }, { exact: agent-delegation }]
                      http_service:
                        server_uri: { uri: "http://127.0.0.1:7420", cluster: node, timeout: 30s }
                        # The settings are one segment of the path, so write each "/" in them as %2F.
                        path_prefix: /v1/gateway/envoy/audience=https:%2F%2Fdeploys.acme.example&capability=deploy:staging&resource=apps%2Fweb/call
                        authorization_request:
                          # To put each call on record, make this "Bearer " and a guard's token, and keep this file private.
                          headers_to_add: [{ key: Gateway-Authorization, value: "" }]
                        authorization_response:
                          allowed_upstream_headers:
                            patterns:
                              - exact: agent-id
                              - exact: agent-org
                              - exact: agent-delegation-id
                              - exact: agent-person-id
                              - exact: agent-person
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
