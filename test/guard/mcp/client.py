"""The official Python client, as an agent. It prints what it could list and call."""

import json
import sys
from pathlib import Path

import anyio
from mcp import Client
from mcp.client.auth.extensions.client_credentials import SignedJWTParameters
from mcp.client.oauth import ClientCredentialsAuth, OAuthError


async def main(url: str, issuer: str, agent: str, key_file: str, mode: str) -> None:
    signer = SignedJWTParameters(
        issuer=agent, subject=agent, signing_key=Path(key_file).read_text(), signing_algorithm="EdDSA"
    )
    auth = ClientCredentialsAuth(
        url, issuer=issuer, client_id=agent, assertion_provider=signer.create_assertion_provider(), scopes=[]
    )
    seen = {}
    async with Client(url, auth=auth, mode=mode) as client:
        seen["version"] = client.protocol_version
        seen["tools"] = [tool.name for tool in (await client.list_tools()).tools]
        seen["read"] = (await client.call_tool("read", {"path": agent})).content[0].text
    try:
        async with Client(url, auth=auth, mode=mode) as client:
            await client.call_tool("delete", {"path": agent})
    except OAuthError as error:
        seen["refusal"] = repr(error)
    print(json.dumps(seen))


anyio.run(main, *sys.argv[1:])
