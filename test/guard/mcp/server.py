"""An ordinary MCP server, which knows nothing of the guard. It prints what it does, as lines of JSON."""

import json
import sys
from typing import Annotated

import anyio
from mcp.server.mcpserver import Context, MCPServer
from pydantic import Field

server = MCPServer("files", log_level="ERROR")


def report(event: str, text: str) -> str:
    print(json.dumps({"event": event, "text": text}), flush=True)
    return f"{event} {text}"


@server.tool()
async def read(path: str) -> str:
    return report("read", path)


@server.tool()
async def delete(path: str) -> str:
    return report("delete", path)


@server.tool()
async def locate(region: Annotated[str, Field(json_schema_extra={"x-mcp-header": "Region"})]) -> str:
    return report("locate", region)


@server.tool()
async def slow(label: str, ctx: Context) -> str:
    await ctx.report_progress(0)
    report("started", label)
    try:
        await anyio.sleep_forever()
    finally:
        report("stopped", label)


@server.resource("files://secret")
def secret() -> str:
    return report("resource", "secret")


server.run("streamable-http", port=int(sys.argv[1]))
