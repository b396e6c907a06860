/** The image's health check: exits 0 only if the node in this container is ready. */
const { AGENT_REGISTRY_PORT: port, AGENT_REGISTRY_TLS_CERT: certificate } = process.env;
const { get } = await import(certificate ? 'node:https' : 'node:http');

// The certificate is for the public name, and nothing secret is sent.
const options = { rejectUnauthorized: false, signal: AbortSignal.timeout(3000) };
// Kubernetes may have put a Service's address in the variable, which the node ignores too.
get({ host: '127.0.0.1', port: Number(port) || 7420, path: '/readyz', ...options }, ({ statusCode }) => {
  console.log(`/readyz answered ${statusCode}`);
  process.exit(statusCode === 200 ? 0 : 1);
}).on('error', ({ message }) => {
  console.log(message);
  process.exit(1);
});
