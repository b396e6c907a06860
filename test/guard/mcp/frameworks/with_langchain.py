"""LangChain, and the MCP SDK's version 1 beneath it. It prints what the model or the program was told."""

import asyncio
import json
import sys

import httpx
from agent_registry import AsyncAgent
from langchain.agents import create_agent
from langchain_core.language_models.fake_chat_models import GenericFakeChatModel
from langchain_core.messages import AIMessage
from langchain_mcp_adapters.client import MultiServerMCPClient
from mcp import ClientSession, ClientSessionGroup, types
from mcp.client.session_group import StreamableHttpParameters
from mcp.client.streamable_http import streamable_http_client

URL, HTTP_FORM_URL, NODE, AGENT, KEY, NARROW_AGENT, NARROW_KEY, *COMMAND = sys.argv[1:]


class ScriptedModel(GenericFakeChatModel):
    def bind_tools(self, tools, **_):
        return self


async def langchain(server):
    calls = [{"name": "read", "args": {"path": path}, "id": path} for path in ("secret.txt", "plan.txt")]
    model = ScriptedModel(messages=iter([*(AIMessage("", tool_calls=[call]) for call in calls), "Done"]))
    tools = await MultiServerMCPClient({"files": server}).get_tools()
    run = await create_agent(model, tools).ainvoke({"messages": "Read the plan"})
    return [message.text for message in run["messages"][1:] if message.text]


async def session(agent):
    async with (
        httpx.AsyncClient(auth=agent.auth()) as http,
        streamable_http_client(URL, http_client=http) as (read, write, _),
        ClientSession(read, write) as client,
    ):
        await client.initialize()
        results = [await client.call_tool(tool, {"path": "plan.txt"}) for tool in ("delete", "read")]
        tasks = client.experimental
        task = (await tasks.call_tool_as_task("read", {"path": "later.txt"})).task
        states = [state.status async for state in tasks.poll_task(task.taskId)]
        results.append(await tasks.get_task_result(task.taskId, types.CallToolResult))
        return [*(result.content[0].text for result in results), states[-1]]


async def group(agent):
    headers = {"authorization": f"Bearer {await agent.access_token(URL, org='acme.example')}"}
    async with ClientSessionGroup() as servers:
        await servers.connect_to_server(StreamableHttpParameters(url=URL, headers=headers))
        results = [await servers.call_tool("read", {"path": "plan.txt"})]
        return [*servers.tools, *servers.prompts, *servers.resources, results[0].content[0].text]


async def main():
    args = [*COMMAND[1:], "connect", HTTP_FORM_URL, "--as", AGENT, "--key", KEY, "--url", NODE]
    async with AsyncAgent(AGENT, KEY, NODE) as agent, AsyncAgent(NARROW_AGENT, NARROW_KEY, NODE) as narrow:
        told = {
            "http": await langchain({"transport": "http", "url": URL, "auth": agent.auth()}),
            "connect": await langchain({"transport": "stdio", "command": COMMAND[0], "args": args}),
            "session": await session(narrow),
            "group": await group(narrow),
        }
    print(json.dumps(told))


asyncio.run(main())
