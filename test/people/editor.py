"""The official Python client, of version 1 or 2, as an app. For each line of input it prints its tools."""

import json
import sys
import time
import webbrowser
from http.server import BaseHTTPRequestHandler, HTTPServer
from importlib.metadata import version
from urllib.parse import parse_qs, urlsplit

import anyio

URL = sys.argv[1]


def version_2():
    from mcp import Client
    from mcp.client.oauth import BrowserAuth

    auth = BrowserAuth("editor")

    async def list_tools():
        async with Client(URL, auth=auth) as client:
            return await client.list_tools()

    return list_tools


class Memory:
    tokens = client = None

    async def get_tokens(self):
        return self.tokens

    async def set_tokens(self, tokens):
        self.tokens = tokens

    async def get_client_info(self):
        return self.client

    async def set_client_info(self, client):
        self.client = client


class Callback(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.answer = {
            name: value for name, [value] in parse_qs(urlsplit(self.path).query).items()
        }
        self.send_response(200)
        self.send_header("content-type", "text/html")
        self.end_headers()
        self.wfile.write(b'<link rel=icon href="data:,">Done')


def version_1():
    import httpx
    from mcp import ClientSession
    from mcp.client.auth import OAuthClientProvider
    from mcp.client.streamable_http import streamable_http_client
    from mcp.shared.auth import OAuthClientMetadata

    listener = HTTPServer(("127.0.0.1", 0), Callback)

    async def redirect(address):
        webbrowser.open(address)

    async def callback():
        listener.answer = {}
        while not listener.answer:
            await anyio.to_thread.run_sync(listener.handle_request)
        if "error" in listener.answer:
            raise PermissionError(listener.answer["error"])
        return listener.answer["code"], listener.answer["state"]

    metadata = OAuthClientMetadata(
        redirect_uris=[f"http://127.0.0.1:{listener.server_port}/python-1"]
    )
    auth = OAuthClientProvider(URL, metadata, Memory(), redirect, callback)

    async def list_tools():
        async with (
            httpx.AsyncClient(auth=auth, timeout=90) as http,
            streamable_http_client(URL, http_client=http) as (read, write, _),
            ClientSession(read, write) as session,
        ):
            await session.initialize()
            return await session.list_tools()

    return list_tools


async def main():
    list_tools = version_1() if version("mcp").startswith("1.") else version_2()
    # Each line is the time at the node, since a client also refreshes by its own clock.
    real, ahead = time.time, 0.0
    time.time = lambda: real() + ahead
    while line := await anyio.to_thread.run_sync(sys.stdin.readline):
        ahead = float(line) - real()
        try:
            outcome = {"tools": [tool.name for tool in (await list_tools()).tools]}
        except Exception as error:  # noqa: BLE001 (the test judges each failure)
            outcome = {"error": repr(error)}
        print(json.dumps(outcome), flush=True)


anyio.run(main)
