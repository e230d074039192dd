/** Measures each call's gas on anvil. Run by itself, it prints the table of docs/registry.md. */
import { fileURLToPath } from 'node:url'
import { pad, toHex } from 'viem'
import { recountCalls } from '../../cli/registry/recount.ts'
import { deployment, registryDeployment } from '../../daemon/ethereum/deployment.ts'
import { deployContracts } from '../../devnet/contracts.ts'
import { deployMarket } from '../../devnet/market.ts'
import * as calls from '../../protocol/registry/calls.ts'
import { remainderConsent } from '../../protocol/registry/consent.ts'
import { oracles } from '../support/parties.ts'
import { activeDeposits, consented, fillerDeposit, signConsent, startRegistry } from '../support/registry.ts'

const script = `5120${'ab'.repeat(32)}`
const amount = 1_000_000

async function measureDeposits(chain, gas) {
  const { contracts, operator, operate } = chain
  const { registry, send } = contracts
  const [alice, bob, carol] = chain.users
  const idsOf = (deposits) => deposits.map(({ id }) => id)
  const own = async (account, call) => (await send(account.privateKey, call)).gas
  const registered = async (account, count, terms?) => {
    const deposits = Array.from({ length: count }, () => fillerDeposit(amount))
    const ceremony = await consented(contracts, account, deposits, terms)
    const costs: number[] = []
    for (const call of calls.registerCalls(ceremony)) costs.push((await operate(call)).gas)
    return { ...ceremony, cost: costs[0] }
  }
  const filled = async (account, count) => {
    const ids: string[] = []
    for (let left = count; left > 0; left -= 100) {
      const amounts = Array(Math.min(left, 100)).fill(amount)
      ids.push(...idsOf((await activeDeposits(contracts, operator, account, amounts)).deposits))
    }
    return ids
  }
  const remainderOf = async (account, terms, parent) => {
    const remainder = { ...terms, parent, deposit: fillerDeposit(amount - 1000) }
    const consent = await signConsent(account, remainderConsent(remainder))
    const receipt = await operate(calls.registerRemainderCall({ ...remainder, consent }))
    return { id: remainder.deposit.id, cost: receipt.gas }
  }
  const market = await deployMarket(contracts)

  const single = await registered(alice, 1)
  gas['`register` 1 deposit of a new instance with 1 AO'] = single.cost
  const another = await registered(alice, 1)
  gas['`register` 1 deposit of a known instance'] = another.cost
  const largest = await registered(bob, 100, { oracleKeys: oracles.map(({ key }) => key) })
  gas['`register` 50 of 100 deposits, of a new instance with 16 AOs'] = largest.cost
  gas["`activate` an account's first deposit"] = (
    await operate(calls.activateCall(registry, single.deposits))
  ).gas
  gas['`activate` 100'] = (await operate(calls.activateCall(registry, largest.deposits))).gas
  gas['`reject` 1'] = await own(alice, calls.rejectCall(registry, idsOf(another.deposits)))
  gas['`redeem`'] = await own(alice, calls.redeemCall(registry, 1000, script))
  gas['`rebalance` 1 of 1, with 1 adapter'] = (
    await operate(calls.rebalanceCall(registry, alice.address))
  ).gas
  const remainder = await remainderOf(alice, single, single.deposits[0].id)
  gas['`registerRemainder` as the only deposit'] = remainder.cost
  gas['`withdraw` 1 of 1'] = await own(alice, calls.withdrawCall(registry, [remainder.id]))
  gas['`surrender` 1 of 1'] = await own(carol, calls.surrenderCall(registry, await filled(carol, 1)))

  const order = [...idsOf(largest.deposits), ...(await filled(bob, calls.maxActiveDeposits - 100))].reverse()
  gas['`reorder` 256'] = await own(bob, calls.reorderCall(registry, order))
  gas['`withdraw` the first of 256'] = await own(bob, calls.withdrawCall(registry, order.slice(0, 1)))
  await filled(bob, 1)
  gas['`withdraw` 256'] = await own(carol, calls.withdrawCall(registry, await filled(carol, order.length)))
  for (let id = 1; id < 16; id++) {
    const { created } = await contracts.govern(deployment('MorphoAdapter', market.address, pad(toHex(id))))
    gas['`addAdapter`, the 16th'] = (
      await contracts.govern(calls.governanceCalls.addAdapter(registry, created))
    ).gas
  }
  await own(bob, calls.redeemCall(registry, 1000, script))
  await operate(calls.rebalanceCall(registry, bob.address))
  gas['`registerRemainder` as the 256th'] = (
    await remainderOf(bob, await consented(contracts, bob, [fillerDeposit(amount)]), order[1])
  ).cost
  await own(bob, calls.redeemCall(registry, order.length * amount - 1000, script))
  gas['`rebalance` 256 of 256, with 16 adapters'] = (
    await operate(calls.rebalanceCall(registry, bob.address))
  ).gas
}

async function measureGovernance(chain, gas) {
  const { registry } = chain.contracts
  const { acceptOracle, setVersion, queue, execute, setReserves } = calls.governanceCalls
  const cost = async (transaction) => (await chain.contracts.govern(transaction)).gas
  const accept = (bytes) =>
    cost(acceptOracle(registry, { key: oracles[bytes % 5]!.key, attestation: 'ab'.repeat(bytes) }))
  gas['`acceptOracle`, 4,500 bytes'] = await accept(4500)
  gas['`acceptOracle`, 16,384 bytes'] = await accept(16_384)
  gas['`setVersion`'] = await cost(setVersion(registry, { pcr0: 'c0'.repeat(48), expiry: 2 ** 32 }))
  const t3 = 30 * 86_400
  gas['`queue`'] = await cost(queue(registry, { kind: 'setT3', t3 }))
  for (let more = 0; more < 15; more++) await cost(queue(registry, { kind: 'setT3', t3 }))
  await chain.wait(t3)
  gas['`execute` the first of 16'] = await cost(execute(registry, 0))
  gas['`setReserves`'] = await cost(
    setReserves(registry, {
      script: `5120${oracles[0]!.key}`,
      opening: { txid: 'ab'.repeat(32), vout: 1 },
      first: 1,
    }),
  )
  gas['deploy an implementation'] = await cost(deployment('Registry'))
  const { address } = chain.governor
  gas['deploy a registry and its token'] = await cost(
    registryDeployment({ governor: address, operator: address, t3, operationTime: 60 }),
  )
}

/** On a registry of its own, whose records are all open. */
async function measureLimits(chain, gas) {
  const { governor, operator, operate, users } = chain
  const contracts = await deployContracts({
    url: chain.anvil.url,
    governorKey: governor.privateKey,
    operator: operator.address,
  })
  const { registry, govern } = contracts
  const { setMintCap, setRedemptionTerms, barOracle } = calls.governanceCalls
  gas['`setMintCap`'] = (await govern(setMintCap(registry, 21e14))).gas
  gas['`setRedemptionTerms`'] = (
    await govern(setRedemptionTerms(registry, { minRedemption: 5000, redemptionFee: 500 }))
  ).gas
  await govern(barOracle(registry, `${'00'.repeat(31)}01`))
  const deposits = Array.from({ length: 100 }, () => fillerDeposit(amount))
  const oracleKeys = oracles.map(({ key }) => key)
  for (const call of calls.registerCalls(await consented(contracts, users[0], deposits, { oracleKeys })))
    await operate(call)
  gas["`activate` an account's first deposit, of 16 AOs, under a cap and with a key barred"] = (
    await operate(calls.activateCall(registry, deposits.slice(0, 1)))
  ).gas
  const [recount] = recountCalls(registry, deposits.map(({ id }) => id).sort())
  gas['`recountExits` 100 open records of one instance'] = (await govern(recount)).gas
}

export async function measureGas() {
  const chain = await startRegistry()
  const gas: Record<string, number> = {}
  try {
    await measureDeposits(chain, gas)
    await measureGovernance(chain, gas)
    await measureLimits(chain, gas)
    return gas
  } finally {
    await chain.anvil.process.stop()
  }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  console.log('| call | gas |\n|---|--:|')
  for (const [call, gas] of Object.entries(await measureGas())) {
    console.log(`| ${call} | ${(Math.round(gas / 1000) * 1000).toLocaleString('en-US')} |`)
  }
}
