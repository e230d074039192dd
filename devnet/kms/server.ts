/** A simulated KMS on a loopback port: AWS's JSON 1.1 protocol, over TLS under a CA of its own. */
import { once } from 'node:events'
import type { IncomingMessage } from 'node:http'
import { createServer } from 'node:https'
import type { AddressInfo } from 'node:net'
import { json } from 'node:stream/consumers'
import { type AwsCredentials, kmsHost } from '../../protocol/enclave/kms.ts'
import { messageOf } from '../../protocol/errors.ts'
import type { Hex } from '../../protocol/units.ts'
import { issue, longLived, pemOf } from '../nitro/certificate.ts'
import { KmsException, type KmsKey, KmsService, type KmsSettings } from './service.ts'

/** A running simulated KMS. */
export interface Kms {
  port: number
  /** In PEM. */
  ca: string
  /** By ARN. */
  keys: Map<string, KmsKey>
  settings: KmsSettings
  stop(): Promise<void>
}

/** Dummy credentials of an account's administrator. The key id names the account; signatures are not checked. */
export function credentialsOf(account: string): AwsCredentials {
  return { accessKeyId: `DEVNET${account}`, secretAccessKey: 'devnet' }
}

/** The errors that KMS's API reference gives with status 500. */
const serverFaults = ['KMSInternalException', 'DependencyTimeoutException', 'KeyUnavailableException']

async function answer(
  service: KmsService,
  request: IncomingMessage,
): Promise<[status: number, body: object]> {
  try {
    const body = await json(request)
    const account = /^AWS4-HMAC-SHA256 Credential=DEVNET(\d{12})\//.exec(
      request.headers.authorization ?? '',
    )?.[1]
    if (!account) throw new KmsException('UnrecognizedClientException', 'the access key is unknown')
    const operation = /^TrentService\.(\w+)$/.exec(String(request.headers['x-amz-target']))?.[1]
    if (!operation) throw new KmsException('UnknownOperationException', 'the request names no operation')
    return [200, service.handle(operation, body, account)]
  } catch (error) {
    const type = error instanceof KmsException ? error.name : 'ValidationException'
    return [serverFaults.includes(type) ? 500 : 400, { __type: type, message: messageOf(error) }]
  }
}

/** Starts one region's KMS in this process. It believes attestations under `nitroRoot`. */
export async function startKms(region: string, nitroRoot: Hex): Promise<Kms> {
  const service = new KmsService(region, nitroRoot)
  const ca = issue({ name: 'simulated KMS root', pathLength: 0, ...longLived() })
  const leaf = issue({ name: 'simulated KMS', host: kmsHost(region), ...longLived() }, ca)
  const server = createServer({ cert: pemOf(leaf), key: leaf.privateKey }, async (request, response) => {
    const [status, body] = await answer(service, request)
    response.writeHead(status, { 'content-type': 'application/x-amz-json-1.1' }).end(JSON.stringify(body))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return {
    port: (server.address() as AddressInfo).port,
    ca: pemOf(ca),
    keys: service.keys,
    settings: service.settings,
    async stop() {
      server.close().closeAllConnections()
      await once(server, 'close')
    },
  }
}
