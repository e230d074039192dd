/** The devnet's beacon node: the standard light-client routes, and routes under /devnet that control finality. */
import { createServer } from 'node:http'
import { connectExecution } from '../../daemon/ethereum/execution.ts'
import { toHex } from '../../protocol/bytes.ts'
import { messageOf } from '../../protocol/errors.ts'
import { type Chain, periodOf, scheduleOf } from '../../protocol/light-client/chain.ts'
import { type Block, bootstrapOf, signedBlockOf } from './block.ts'
import { startHistory } from './history.ts'

const { chain, port, executionUrl }: { chain: Chain; port: number; executionUrl: string } = JSON.parse(
  process.argv[2] as string,
)
const history = await startHistory(chain, connectExecution(executionUrl, { timeoutMs: 60_000 }))

const maxUpdates = 128

const summary = ({ root, execution }: Block): object => ({
  root: toHex(root),
  number: Number(execution.number),
})

/** By path, in which `*` stands for a last part that is a number or a root. Undefined is "not found". */
const routes: Record<string, (part: string, query: URLSearchParams) => unknown> = {
  '/eth/v1/beacon/genesis': () => ({
    data: {
      genesis_time: String(chain.genesisTime),
      genesis_validators_root: `0x${chain.genesisValidatorsRoot}`,
      genesis_fork_version: '0x00000000',
    },
  }),
  '/eth/v1/config/fork_schedule': () => ({
    data: scheduleOf(chain).map(({ epoch, version }, index, forks) => ({
      previous_version: `0x${forks[index - 1]?.version ?? version}`,
      current_version: `0x${version}`,
      epoch: String(epoch),
    })),
  }),
  '/eth/v1/beacon/blocks/finalized/root': async () => ({
    data: { root: `0x${toHex((await history.latest()).finalized.root)}` },
  }),
  '/eth/v1/beacon/light_client/bootstrap/*': (root) => {
    const block = history.byRoot(root.slice(2))
    return block && bootstrapOf(block)
  },
  '/eth/v1/beacon/light_client/updates': (_, query) =>
    Array.from({ length: Math.min(Number(query.get('count')), maxUpdates) }, (_, index) =>
      history.ofPeriod(Number(query.get('start_period')) + index),
    ).flatMap((finality) => finality?.update('LightClientUpdate') ?? []),
  '/eth/v1/beacon/light_client/finality_update': async () =>
    (await history.latest()).update('LightClientFinalityUpdate'),
  '/eth/v1/beacon/light_client/optimistic_update': async () =>
    (await history.latest()).update('LightClientOptimisticUpdate'),
  '/eth/v2/beacon/blocks/*': (slot) => {
    const block = history.bySlot(Number(slot))
    return block?.fork === 'fulu' ? signedBlockOf(block) : undefined
  },
  '/devnet/finalize': async () => summary((await history.latest({ wait: true })).finalized),
  '/devnet/periods-ago/*': async (count) => {
    const finality = history.ofPeriod(periodOf((await history.latest()).finalized.slot) - Number(count))
    return finality && summary(finality.finalized)
  },
  '/devnet/pause': async () => {
    history.paused = true
    return summary((await history.latest()).finalized)
  },
  '/devnet/resume': () => {
    history.paused = false
    return {}
  },
}

async function answer(url: URL): Promise<[status: number, body: unknown]> {
  const [, part = ''] = /\/(\d+|0x[0-9a-f]+)$/.exec(url.pathname) ?? []
  const route = routes[part ? `${url.pathname.slice(0, -part.length)}*` : url.pathname]
  try {
    const body = await route?.(part, url.searchParams)
    return body === undefined ? [404, { code: 404, message: 'not found' }] : [200, body]
  } catch (error) {
    return [500, { code: 500, message: messageOf(error) }]
  }
}

createServer(async (request, response) => {
  const [status, body] = await answer(new URL(`http://127.0.0.1${request.url}`))
  const { version } = body as { version?: string }
  response
    .writeHead(status, {
      'content-type': 'application/json',
      ...(version && { 'eth-consensus-version': version }),
    })
    .end(JSON.stringify(body))
}).listen(port, '127.0.0.1')
