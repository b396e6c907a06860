"""Step 2 of the adoption instructions in Agent Registry 1.0.0 (Works With Agents, CC BY 4.0).

Only the address differs: it is the first argument. Each line of input is an agent ID.
"""

import sys

import requests


def check_agent_allowed(agent_id: str) -> tuple[bool, str]:
    """Verify agent is registered and active before proceeding."""
    resp = requests.get(f"{sys.argv[1]}/v1/registry/{agent_id}")
    if resp.status_code != 200:
        return False, "Agent not found in registry"
    data = resp.json()
    if data["status"] != "active":
        return False, f"Agent status: {data['status']}"
    return True, "Agent allowed"


for line in sys.stdin:
    print(check_agent_allowed(line.strip()), flush=True)
