/** A plain HTTP request, as a proxy takes it: with the whole URL as its target (RFC 9112, section 3.2.2). */
import type { IncomingHttpHeaders } from 'node:http';
import type { Dispatcher } from 'undici';
import type { ProxyServer } from './proxies.js';
import { ProxyError } from './proxy-error.js';

const HUNG_UP = /^(UND_ERR_SOCKET|ECONNRESET|EPIPE)$/;

export function forwarding(
  target: URL,
  proxy: ProxyServer,
  proxyHeaders: Record<string, string>,
): Dispatcher.DispatcherComposeInterceptor {
  const added = { host: target.host, ...proxyHeaders };
  return (dispatch) => (request, handler) => {
    const headers = Array.isArray(request.headers)
      ? [...request.headers, ...Object.entries(added).flat()]
      : { ...request.headers, ...added };
    let hasAnswered = false;
    return dispatch(
      { ...request, origin: proxy.origin, path: target.origin + request.path, headers } as typeof request,
      {
        onRequestStart: (...event) => handler.onRequestStart?.(...event),
        onResponseStart: (controller, status, received, text) => {
          hasAnswered = true;
          if (isFromProxy(status, received)) controller.abort(new ProxyError(proxy, status));
          else handler.onResponseStart?.(controller, status, received, text);
        },
        onResponseData: (...event) => handler.onResponseData?.(...event),
        onResponseEnd: (...event) => handler.onResponseEnd?.(...event),
        onResponseError: (controller, error) => {
          const hungUp = !hasAnswered && HUNG_UP.test(`${(error as NodeJS.ErrnoException).code}`);
          handler.onResponseError?.(controller, hungUp ? new ProxyError(proxy, error) : error);
        },
      },
    );
  };
}

/** Any status but 407 may be the host's own, unless the proxy marks it as Squid does, or by RFC 9209. */
function isFromProxy(status: number, headers: IncomingHttpHeaders): boolean {
  const isMarked = 'x-squid-error' in headers || /;\s*error=/.test(String(headers['proxy-status']));
  return status === 407 || (status >= 400 && isMarked);
}
