# Traefik asks the node about every call. The node is on port 7420, and the service on port 3000.
# The service believes the Agent-* headers, so only Traefik may be able to reach it.
http:
  routers:
    service:
      rule: PathPrefix(`/`)
      middlewares: [gateway-token, agent-check, drop-credentials]
      service: service
  middlewares:
    gateway-token:
      headers:
        customRequestHeaders:
          # To put each call on record, make this "Bearer " and a guard's token, and keep this file private.
          Gateway-Authorization: ""
    agent-check:
      forwardAuth:
        address: http://127.0.0.1:7420/v1/gateway/check?audience=https://deploys.acme.example&capability=deploy:staging&resource=apps/web&forwarded=true
        # With true, a caller could choose the method and the path that are checked.
        trustForwardHeader: false
        authRequestHeaders: [Authorization, DPoP, Agent-Delegation, Gateway-Authorization]
        # Removes each of the caller's headers that matches, then copies the node's. Some servers read Agent_Id and Agent.Id as Agent-Id.
        authResponseHeadersRegex: (?i)^Agent[^a-z0-9]|^X.Forwarded.*[_.]|^X[_.]Forwarded
        maxResponseBodySize: 1048576
    drop-credentials:
      headers:
        customRequestHeaders:
          Authorization: ""
          DPoP: ""
          Gateway-Authorization: ""
  services:
    service:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:3000
