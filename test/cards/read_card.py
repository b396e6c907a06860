"""Reads cards with the stock A2A SDK: verifies each, and prints what a client would do with it."""

import asyncio
import json
import sys

import httpx
from a2a.client import A2ACardResolver
from a2a.client.auth import AuthInterceptor, CredentialService
from a2a.client.interceptors import BeforeArgs
from a2a.utils.proto_utils import validate_proto_required_fields
from a2a.utils.signing import create_signature_verifier
from jwt import PyJWKSet


class Credentials(CredentialService):
    async def get_credentials(self, security_scheme_name, context):
        return f"for-{security_scheme_name}"


async def main(node: str, ids: list[str]) -> None:
    async with httpx.AsyncClient(trust_env=False) as http:
        keys = PyJWKSet.from_dict((await http.get(f"{node}/.well-known/jwks.json")).json())
        verifier = create_signature_verifier(lambda kid, _jku: keys[kid], ["EdDSA"])
        for agent_id in ids:
            resolver = A2ACardResolver(http, f"{node}/v1/registry/{agent_id}")
            card = await resolver.get_agent_card(signature_verifier=verifier)
            validate_proto_required_fields(card)
            call = BeforeArgs(input=None, method="send_message", agent_card=card)
            await AuthInterceptor(Credentials()).before(call)
            requires = [sorted(each.schemes) for each in card.security_requirements]
            sends = sorted(call.context.service_parameters) if call.context else []
            print(json.dumps({"requires": requires, "sends": sends}))


asyncio.run(main(sys.argv[1], sys.argv[2:]))
