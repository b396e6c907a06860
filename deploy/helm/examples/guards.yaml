# Values to add to a node's: two guards in front of an MCP server, behind a Gateway. docs/kubernetes.md makes the Secret.
guards:
  files:
    url: https://files.acme.example
    upstream: http://files:3000/mcp
    protocol: mcp
    token: { secretName: files-guard }
    upstreamPodLabels: { app.kubernetes.io/name: files }
    rules:
      - { tool: "read_*", capability: "files:read" }
      - { tool: "*", capability: "files:write" }
    extraArgs: [--refusals=results]
    parentRefs:
      - { name: public, namespace: gateways, sectionName: https }
