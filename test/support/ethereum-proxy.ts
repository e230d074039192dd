/** A loopback proxy before a real beacon or execution endpoint, which can be made to misbehave. */
import { once } from 'node:events'
import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'

/** The faults that make sense for each kind of endpoint. */
export const beaconFaults = [
  'down',
  'hanging',
  'rate-limiting',
  'lying',
  'lagging',
  'missing-bootstrap',
] as const
export const executionFaults = [
  ...['down', 'hanging', 'rate-limiting', 'lying', 'lagging'],
  ...['omitted-log', 'forged-log', 'capped-logs', 'short-proof-window'],
] as const

/** `name` is the JSON-RPC method, or the path. `forward` gives the real endpoint's JSON. */
type Exchange = { name: string; params: any[]; forward(): Promise<any> }
/** A fault of a test's own gives the JSON to answer with. */
export type Fault =
  (typeof beaconFaults | typeof executionFaults)[number] | ((exchange: Exchange) => Promise<any>)

/** The most blocks in one `eth_getLogs` under 'capped-logs'. */
const logRangeCap = 3

const flipLastDigit = (hex) => hex.slice(0, -1) + (hex.endsWith('0') ? '1' : '0')
export const rpcError = (message, code = -32000) => ({ jsonrpc: '2.0', id: 1, error: { code, message } })

const http = Symbol('status and headers')
/** An answer with an HTTP status of its own. */
export const withStatus = (status, body, headers = {}) => ({ [http]: { status, headers }, body })

/** Starts a proxy that forwards faithfully until `set` gives it a fault. A leading `/key/…` in a path stands for an API key. */
export async function startEthereumProxy(target: string) {
  let fault: Fault | undefined
  let frozen: Promise<any> | undefined
  const requests: string[] = []

  const post = (method, params) =>
    fetch(target, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ jsonrpc: '2.0', id: 1, method, params }),
    }).then((response) => response.json() as any)

  async function lag({ name, forward }: Exchange) {
    if (!/finality_update$|^eth_getBlockByHash$/.test(name)) return forward()
    frozen ??= name.startsWith('eth_') ? post('eth_blockNumber', []) : forward()
    if (!name.startsWith('eth_')) return frozen
    const last = Number((await frozen).result)
    const answer = await forward()
    return Number(answer.result?.number) > last ? { ...answer, result: null } : answer
  }

  async function tamper({ name, params, forward }: Exchange) {
    if (
      fault === 'capped-logs' &&
      name === 'eth_getLogs' &&
      params[0].toBlock - params[0].fromBlock >= logRangeCap
    ) {
      return rpcError(`block range is too wide: the most is ${logRangeCap}`, -32005)
    }
    if (fault === 'short-proof-window' && name === 'eth_getProof') {
      return rpcError('distance to target block exceeds maximum proof window', -32602)
    }
    const answer = await forward()
    const { result, data } = answer
    if (fault === 'lying' && data?.finalized_header) {
      // A later block, with no proof of it.
      const { beacon } = data.finalized_header
      beacon.slot = String(Number(beacon.slot) + 1)
    }
    if (fault === 'lying' && name === 'eth_getProof' && result) {
      result.accountProof.push(flipLastDigit(result.accountProof.pop()))
    }
    if (fault === 'omitted-log' && name === 'eth_getLogs') result?.pop()
    if (fault === 'forged-log' && name === 'eth_getLogs' && result?.length) {
      const log = result.at(-1)
      // Within the payload's first word.
      log.data = flipLastDigit(log.data.slice(0, 194)) + log.data.slice(194)
    }
    return answer
  }

  const server = createServer(async (request, response) => {
    try {
      const body = await text(request)
      const path = request.url!.replace(/^\/key\/[^/?]*/, '')
      const { method, params = [] } = body ? JSON.parse(body) : ({} as any)
      const name = method ?? path.split('?')[0]
      requests.push(name)
      if (requests.length > 100_000) requests.splice(0, 50_000)
      if (fault === 'down') return request.socket.destroy()
      if (fault === 'hanging') return
      if (fault === 'rate-limiting') return response.writeHead(429).end('slow down')
      if (fault === 'missing-bootstrap' && name.includes('/bootstrap/'))
        return response.writeHead(404).end('{}')
      let status = 200
      const forward = async () => {
        if (method) return post(method, params)
        const real = await fetch(target + path)
        status = real.status
        return real.json()
      }
      const handle = typeof fault === 'function' ? fault : fault === 'lagging' ? lag : tamper
      const answer = await handle({ name, params, forward })
      const own = answer?.[http]
      response
        .writeHead(own?.status ?? status, { 'content-type': 'application/json', ...own?.headers })
        .end(JSON.stringify(own ? answer.body : answer))
    } catch {
      response.writeHead(502).end()
    }
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')

  return {
    url: `http://127.0.0.1:${(server.address() as any).port}`,
    /** The method or path of each request so far. */
    requests,
    /** Sets the fault, or with none ends it. */
    set(next?: Fault) {
      if (fault === 'hanging') server.closeAllConnections()
      fault = next
      frozen = undefined
    },
    async stop() {
      server.closeAllConnections()
      await once(server.close(), 'close')
    },
  }
}
