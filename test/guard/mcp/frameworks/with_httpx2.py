"""Pydantic AI and OpenAI Agents, which both use httpx2. It prints what the model was told."""

import asyncio
import json
import sys

import agents
import httpx2
import pydantic_ai
from agent_registry import Agent, AsyncAgent
from agents.mcp import MCPServerStreamableHttp
from agents.testing import ScriptedModel, assistant_message, function_call
from pydantic_ai.mcp import MCPToolset
from pydantic_ai.messages import ModelResponse, TextPart, ToolCallPart
from pydantic_ai.models.function import FunctionModel

URL, NODE, AGENT, KEY = sys.argv[1:]
PATHS = ("secret.txt", "plan.txt")


async def with_pydantic_ai(agent):
    steps = iter([*(ToolCallPart("read", {"path": path}) for path in PATHS), TextPart("Done")])
    told = []

    def model(messages, _info):
        told.append(messages[-1].parts[-1].content)
        return ModelResponse([next(steps)])

    files = MCPToolset(URL, auth=agent.auth(), tool_error_behavior="failed")
    run = await pydantic_ai.Agent(FunctionModel(model), toolsets=[files]).run("Read the plan")
    return [*told[1:], run.output]


async def with_openai_agents(agent):
    agents.set_tracing_disabled(True)
    steps = [[function_call("read", {"path": path}, call_id=path)] for path in PATHS]
    model = ScriptedModel([*steps, [assistant_message("Done")]])
    async with MCPServerStreamableHttp({"url": URL, "auth": agent.auth()}) as files:
        run = await agents.Runner.run(
            agents.Agent("planner", model=model, mcp_servers=[files]), "Read the plan"
        )
    told = [item.output["text"] for item in run.new_items if item.type == "tool_call_output_item"]
    return [*told, run.final_output]


def tokens_tried():
    """A blocking client of httpx2 also tries a new token after a 401."""
    tokens = set()

    def refuse(request):
        tokens.add(request.headers["authorization"])
        return httpx2.Response(401)

    with Agent(AGENT, KEY, NODE) as agent, httpx2.Client(transport=httpx2.MockTransport(refuse)) as http:
        http.post(URL, json={}, auth=agent.auth())
    return len(tokens)


async def main():
    async with AsyncAgent(AGENT, KEY, NODE) as agent:
        return {"pydantic": await with_pydantic_ai(agent), "openai": await with_openai_agents(agent)}


print(json.dumps({**asyncio.run(main()), "tokens": tokens_tried()}))
