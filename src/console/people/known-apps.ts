/** Starting points for allowing an app. They come from their makers' documents, and none has been run against a node. */
export interface KnownApp {
  name: string;
  client_id?: string;
  redirect_uris: string[];
}

export const KNOWN_APPS: Readonly<Record<string, KnownApp>> = {
  chatgpt: {
    name: 'ChatGPT',
    client_id: 'https://chatgpt.com/oauth/client.json',
    redirect_uris: ['https://chatgpt.com/connector_platform_oauth_redirect'],
  },
  claude: {
    name: 'Claude, web and desktop',
    client_id: 'https://claude.ai/oauth/mcp-oauth-client-metadata',
    redirect_uris: ['https://claude.ai/api/mcp/auth_callback'],
  },
  'claude-code': {
    name: 'Claude Code',
    client_id: 'https://claude.ai/oauth/claude-code-client-metadata',
    redirect_uris: ['http://localhost/callback', 'http://127.0.0.1/callback'],
  },
  cursor: {
    name: 'Cursor',
    redirect_uris: ['http://localhost:8787/callback', 'cursor://anysphere.cursor-mcp/oauth/callback'],
  },
  vscode: {
    name: 'VS Code',
    client_id: 'https://vscode.dev/oauth/client-metadata.json',
    redirect_uris: ['http://127.0.0.1:33418/', 'https://vscode.dev/redirect'],
  },
};
