import { InvalidInputError, Refusal } from '../../protocol/errors.ts'
import { type Chain, scheduleOf } from '../../protocol/light-client/chain.ts'
import type { ChainSource } from '../../protocol/light-client/source.ts'
import { proveAccount, provenStorage } from '../../protocol/light-client/storage-proof.ts'
import { decodeStatus, statusCall } from '../../protocol/registry/calls.ts'
import { readSupply } from '../../protocol/registry/layout.ts'
import type { Address, Hex, Sats } from '../../protocol/units.ts'
import type { Beacon } from './beacon.ts'
import { type Endpoint, ranked } from './endpoint.ts'
import { type Execution, hexData } from './execution.ts'
import type { Failover } from './failover.ts'
import type { Ethereum } from './interface.ts'
import { logPages } from './logs.ts'
import type { RegistryTables } from './registry/tables.ts'
import { reprove } from './reprove.ts'
import { simulate } from './simulate.ts'

/** A beacon node and an execution node as one source. */
export function joinSources(beacon: ChainSource, execution: ChainSource): ChainSource {
  return {
    ask: (request) =>
      (request.kind === 'header' || request.kind === 'proof' ? execution : beacon).ask(request),
  }
}

const statusWord = hexData.refine((word) => /^0x0{62}[0-9a-f]{2}$/.test(word), 'is not a status')

/** The questions that go to the network each time. */
export function liveEthereum(options: {
  address: Address
  chain: Chain
  tables: RegistryTables
  failover: Failover
  beacons: Endpoint<Beacon>[]
  executions: Endpoint<Execution>[]
}): Ethereum {
  const { tables, failover } = options
  /** The TO asks at every poll, and so may strangers. At one block it cannot change. */
  let supply: { blockHash: Hex; amount: Sats } | undefined

  const logPage: Ethereum['logPage'] = async (query) => {
    if (![query.from, query.to].every((block) => Number.isSafeInteger(block) && block >= 0)) {
      throw new InvalidInputError('a range of blocks must be two whole numbers')
    }
    const none = { logs: [], to: query.to }
    // To a node, no address means every address.
    if (query.addresses.length === 0) return none
    return failover.first(async (execution) => {
      for await (const page of logPages(execution, query)) return page
      return none
    })
  }

  return {
    async provenSupply() {
      const { progress, governance } = tables.state()
      const { block } = progress
      if (!block || !governance) throw new Refusal('unavailable', 'the registry has not been synced yet')
      if (supply?.blockHash === block.hash) return supply.amount
      const amount = await failover.first((execution) =>
        reprove(() => readSupply(provenStorage(execution, block, governance.token), governance.supplySlot)),
      )
      supply = { blockHash: block.hash, amount }
      return amount
    },
    async provenAccount(address, slots) {
      const { block } = tables.state().progress
      if (!block) throw new Refusal('unavailable', 'the registry has not been synced yet')
      const account = await failover.first((execution) =>
        reprove(() => proveAccount(execution, block, address, slots)),
      )
      return { ...account, block: { number: block.number, hash: block.hash, timestamp: block.timestamp } }
    },
    forks: () => scheduleOf(options.chain),
    async headStatus(id) {
      return decodeStatus(await simulate(failover, 'eth_call', statusCall(options.address, id), statusWord))
    },
    headCall: (call) => simulate(failover, 'eth_call', call, hexData),
    logPage,
    async logs(query) {
      const pages = [await logPage(query)]
      for (let last = pages[0]; last && last.to < query.to; pages.push(last))
        last = await logPage({ ...query, from: last.to + 1 })
      return pages.flatMap(({ logs }) => logs)
    },
    sources() {
      const [beacons, executions] = [ranked(options.beacons), ranked(options.executions)]
      const pick = (endpoints: Endpoint<ChainSource>[], index: number): ChainSource =>
        (endpoints[index] ?? (endpoints[0] as Endpoint<ChainSource>)).client
      return Array.from({ length: Math.max(beacons.length, executions.length) }, (_, index) =>
        joinSources(pick(beacons, index), pick(executions, index)),
      )
    },
  }
}
