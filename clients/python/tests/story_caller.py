"""The caller of test/hiring/story.ts, written as a user would write it."""

import json
import sys
from dataclasses import asdict

from agent_registry import Agent, RegistryError


def say(line):
    print(json.dumps(line), flush=True)


url, agent_id, key_file, query, message = sys.argv[1:]
with Agent(agent_id, key_file, url) as planner:
    best = planner.registry.search(query).agents[0]["agent_id"]
    say({"found": best})
    try:
        result = planner.hire(best, message, on_progress=lambda progress: say(asdict(progress)))
        say({"result": asdict(result)})
    except RegistryError as error:
        say({"error": error.code})
