/** The only file that imports OpenTelemetry's packages, which are loaded only by a node that exports. */
import { JsonLogsSerializer, ProtobufLogsSerializer } from '@opentelemetry/otlp-transformer';
import { resourceFromAttributes } from '@opentelemetry/resources';
import { SECOND } from '../core/limits.js';
import { VERSION } from '../core/version.js';
import type { OtlpOptions } from './options.js';
import type { ExportedLog } from './source.js';

type SdkLog = Parameters<typeof ProtobufLogsSerializer.serializeRequest>[0][number];

const SCOPE = { name: 'agent-registry', version: VERSION };
const INFO = { severityNumber: 9, severityText: 'INFO' };
const WARN = { severityNumber: 13, severityText: 'WARN' };
/** Many receivers hold a time as signed 64-bit nanoseconds. */
const LAST_MS = 2 ** 63 / 1e6;

export class OtlpEncoding {
  readonly contentType: string;
  readonly #serializer: typeof ProtobufLogsSerializer;
  readonly #resource: SdkLog['resource'];

  constructor({ protocol, resource }: OtlpOptions, org: string) {
    const isJson = protocol === 'http/json';
    this.contentType = isJson ? 'application/json' : 'application/x-protobuf';
    this.#serializer = isJson ? JsonLogsSerializer : ProtobufLogsSerializer;
    this.#resource = resourceFromAttributes({
      'service.name': SCOPE.name,
      'service.version': VERSION,
      ...resource,
      'agent_registry.org': org,
    });
  }

  encode(logs: ExportedLog[], now: number): Uint8Array {
    return this.#serializer.serializeRequest(logs.map((log) => this.#sdkLogOf(log, now))) as Uint8Array;
  }

  /** What a reply of 2xx says that the collector has refused for good. */
  rejectedIn(reply: Uint8Array, contentType: string): { count: number; reason: string } {
    // Some receivers answer in JSON whatever they were sent, and some with a word of plain text.
    const reader = /protobuf/.test(contentType) ? ProtobufLogsSerializer : JsonLogsSerializer;
    const partial = reader.deserializeResponse(reply)?.partialSuccess;
    return { count: Number(partial?.rejectedLogRecords) || 0, reason: String(partial?.errorMessage ?? '') };
  }

  #sdkLogOf({ event, uid, at, isWarning, traceId, attributes, body }: ExportedLog, now: number): SdkLog {
    const named = Object.entries(attributes)
      .filter(([, value]) => value !== null)
      .map(([name, value]) => [
        `agent_registry.${name}`,
        typeof value === 'string' ? value.toWellFormed() : value,
      ]);
    return {
      ...(isWarning ? WARN : INFO),
      eventName: `agent_registry.${event}`,
      hrTime: hrTimeOf(Date.parse(at)),
      hrTimeObserved: hrTimeOf(now),
      spanContext: traceId ? { traceId, spanId: '', traceFlags: 0 } : undefined,
      attributes: { 'log.record.uid': uid, ...Object.fromEntries(named) },
      // As text, because a caller's argument such as 1e30 has no form as an OTLP integer, and would fail its batch.
      body: JSON.stringify(body),
      droppedAttributesCount: 0,
      resource: this.#resource,
      instrumentationScope: SCOPE,
    };
  }
}

/** Zero means an unknown time. */
function hrTimeOf(ms: number): SdkLog['hrTime'] {
  return ms > 0 && ms < LAST_MS ? [Math.floor(ms / SECOND), Math.floor(ms % SECOND) * 1e6] : [0, 0];
}
