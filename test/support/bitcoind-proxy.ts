import { once } from 'node:events'
import { createServer } from 'node:http'
import { buffer } from 'node:stream/consumers'

/**
 * A loopback proxy before a real bitcoind. `proxy.intercept(request, forward, path)` may answer in its place with
 * `{status, body}`, change what `forward()` gives, or hold it back. `proxy.seen` lists each request's text.
 */
export async function startBitcoindProxy(bitcoind) {
  const server = createServer(async (incoming, outgoing) => {
    try {
      const body = (await buffer(incoming)).toString()
      const forward = async (path = incoming.url) => {
        const reply = await fetch(bitcoind.rpcUrl + path, {
          method: incoming.method,
          headers: { authorization: incoming.headers.authorization ?? '' },
          body: body || undefined,
        })
        return { status: reply.status, body: Buffer.from(await reply.arrayBuffer()) }
      }
      const request = body || incoming.url!
      proxy.seen.push(request)
      proxy.paths.push(incoming.url!)
      const reply = await (proxy.intercept ? proxy.intercept(request, forward, incoming.url) : forward())
      outgoing.writeHead(reply.status).end(reply.body)
    } catch {
      outgoing.destroy()
    }
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const proxy = {
    config: { ...bitcoind.config, rpc_url: `http://127.0.0.1:${(server.address() as any).port}` },
    intercept: undefined as any,
    seen: [] as string[],
    paths: [] as string[],
    async stop() {
      server.closeAllConnections()
      await once(server.close(), 'close')
    },
  }
  return proxy
}

/** A promise that the test settles. */
export function gate() {
  let open
  const opened = new Promise((resolve) => {
    open = resolve
  })
  return { opened, open }
}

/** An `intercept` that lets `edit(call, answer)` change each of bitcoind's answers in place, alone or in a batch. */
export const editing = (edit) => async (request, forward) => {
  const reply = await forward()
  if (request.startsWith('/')) return reply
  const answers = JSON.parse(reply.body)
  for (const [at, call] of [JSON.parse(request)].flat().entries()) edit(call, [answers].flat()[at])
  return { status: reply.status, body: JSON.stringify(answers) }
}

/** An `intercept` for a bitcoind that lacks some blocks, and says so in the words `message`. */
export function lacking(hashes, message) {
  const isLacked = (text) => hashes.some((hash) => text.includes(hash))
  const overRpc = editing(({ method, params }, answer) => {
    if (['getblock', 'getrawtransaction'].includes(method) && isLacked(String(params)))
      Object.assign(answer, { result: null, error: { code: -1, message } })
  })
  return (request, forward) =>
    request.startsWith('/') && isLacked(request)
      ? { status: 404, body: 'not found' }
      : overRpc(request, forward)
}
