"""A server on version 1 of the MCP SDK, with prompts, resources and a tool that runs as a task."""

import sys

from mcp import types
from mcp.server.fastmcp import FastMCP

server = FastMCP("files", port=int(sys.argv[1]), log_level="ERROR")
core = server._mcp_server
core.experimental.enable_tasks()


@server.tool(structured_output=False)
def read(path: str) -> str:
    return f"The text of {path}"


@server.tool(structured_output=False)
def delete(path: str) -> str:
    return f"Deleted {path}"


@server.resource("files://secret")
def secret() -> str:
    return "secret"


@server.prompt()
def greet() -> str:
    return "Hello"


@core.call_tool()
async def call(name, arguments):
    experimental = core.request_context.experimental

    async def work(_task=None):
        return types.CallToolResult(content=await server.call_tool(name, arguments))

    return await (experimental.run_task(work) if experimental.is_task else work())


server.run("streamable-http")
