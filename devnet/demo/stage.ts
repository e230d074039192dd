import * as node from '../../daemon/api/methods.ts'
import type { MoveName } from '../../daemon/bitcoin/interface.ts'
import { simulate } from '../../daemon/ethereum/transact.ts'
import * as wallet from '../../plugins/depositor-watch/methods.ts'
import { scriptOf } from '../../protocol/bitcoin/address.ts'
import { keyPathScript } from '../../protocol/bitcoin/taproot.ts'
import { Covenant, covenantOf } from '../../protocol/covenant/covenant.ts'
import { encodeInstance } from '../../protocol/covenant/instance.ts'
import { mintConfirmations } from '../../protocol/covenant/presets.ts'
import { type Label, vaultOf } from '../../protocol/covenant/vault.ts'
import { Refusal } from '../../protocol/errors.ts'
import { decodeStatus, statusCall } from '../../protocol/registry/calls.ts'
import type { Status } from '../../protocol/registry/records.ts'
import { formatAmount } from '../../protocol/text.ts'
import type { DepositId, Outpoint, Sats, Script, Txid } from '../../protocol/units.ts'
import { sumOf } from '../../protocol/units.ts'
import type { Devnet } from '../devnet.ts'
import type { Step } from '../explorer.ts'
import type { Node } from '../node.ts'
import { waitFor } from '../wait.ts'

/** One bitcoin. */
export const bitcoin: Sats = 100_000_000

/** What somebody holds in confirmed coins. */
export interface Holding {
  who: string
  script: Script
  amount: Sats
}

/** A deposit for each amount. */
type Deposits<Amounts extends Sats[]> = { [Index in keyof Amounts]: Covenant }

/** With an empty mempool, a timeout spend has no reason to pay more than this. */
const maxSweepFee: Sats = 5_000

/** One depositor's story on a devnet. It acts through JSON-RPC and the chains alone, and mines the blocks. */
export class Stage {
  readonly devnet: Devnet
  readonly depositor: Node
  /** Every deposit of the story, in order. */
  readonly deposits: Covenant[] = []
  /** The TO's payouts in the story. */
  readonly redemptions: Txid[] = []
  readonly say: (line: string) => void

  constructor(devnet: Devnet, depositor: Node = devnet.depositor, say: (line: string) => void = () => {}) {
    this.devnet = devnet
    this.depositor = depositor
    this.say = say
  }

  /** Where the depositor's coins go on exit. */
  get home(): Script {
    return scriptOf(this.depositor.config.plugins['depositor-watch'].return_address, 'regtest')
  }

  /** The TO's reserves as they stand. */
  async reserves(): Promise<Holding> {
    const script = keyPathScript(await this.devnet.to.keys.signer.publicKey('reserves'))
    return { who: "the TO's reserves", script, amount: (await this.devnet.explorer.sync()).balance(script) }
  }

  /** What is left of a coin after a timeout spend's fee, which must be modest. */
  lessFee(amount: Sats, { name, fee }: Step): Sats {
    if (fee > maxSweepFee) throw new Refusal('conflict', `the ${name} paid a fee of ${fee} sats`)
    return amount - fee
  }

  /** The ceremony, up to the funding's first confirmation. */
  async register<Amounts extends [Sats] | Sats[]>(amounts: Amounts): Promise<Deposits<Amounts>> {
    const { bitcoind } = this.devnet
    const { instanceId, instance, vaultAddress, vaultScript } = await this.depositor.call(wallet.open, {})
    this.say(
      `The depositor's node checks the TO's terms and each AO's attestation. Its vault is ${vaultAddress}.`,
    )
    const { hex, coins } = await bitcoind.fund(amounts.map((amount) => ({ script: vaultScript, amount })))
    const deposits = coins.map((coin) => new Covenant(vaultOf(encodeInstance(instance)), coin))
    const [first] = deposits as [Covenant]
    const { ceremonyId } = await this.depositor.call(wallet.deposit, { instanceId, funding: hex })
    await waitFor('the funding to be broadcast', async () => {
      const { problem } = await this.depositor.call(wallet.ceremony, { ceremonyId })
      if (problem) throw new Refusal('unavailable', problem)
      return bitcoind.call('gettxout', first.coin.txid, first.coin.vout)
    })
    this.say('Ceremony: both sides sign, the TO registers, and the depositor proves the finalized record.')
    await bitcoind.mine()
    this.deposits.push(...deposits)
    await this.#tell(
      first,
      'funding',
      `The depositor locks ${formatAmount(sumOf(coins))} in ${amounts.length === 1 ? 'one coin' : `${amounts.length} coins`}`,
    )
    return deposits as Deposits<Amounts>
  }

  /** The ceremony, the confirmations and the mint. */
  async deposit<Amounts extends [Sats] | Sats[]>(amounts: Amounts): Promise<Deposits<Amounts>> {
    const deposits = await this.register(amounts)
    await this.devnet.bitcoind.mine(mintConfirmations - 1)
    await this.untilStatus(deposits as Covenant[], 'Active')
    this.say(
      `At ${mintConfirmations} confirmations the TO mints ${formatAmount(sumOf(deposits.map(({ coin }) => coin)))} of tokens.`,
    )
    return deposits
  }

  /** Takes a deposit that a node registered by itself into the story. */
  async adopt(depositId: DepositId): Promise<Covenant> {
    const covenant = covenantOf(await this.depositor.call(node.getDeposit, { depositId }))
    this.deposits.push(covenant)
    return covenant
  }

  /** The depositor burns against Active deposits, or rejects Pending ones. */
  async withdraw(deposits: Covenant[], { cooperative = false } = {}): Promise<void> {
    await this.caughtUp(this.depositor)
    const depositIds = deposits.map(({ id }) => id)
    const { calls } = await this.depositor.call(wallet.withdraw, { depositIds, cooperative })
    for (const { name, hash } of calls)
      this.say(
        `The depositor ${name === 'reject' ? 'rejects the deposit' : 'burns the tokens'} on Ethereum: ${hash}`,
      )
  }

  /** The status in the registry contract. */
  async status({ id }: Covenant): Promise<Status | undefined> {
    const { execution, registry } = this.devnet.contracts
    return decodeStatus(await simulate(execution, statusCall(registry, id)))
  }

  /** Waits until the TO, if it runs, and the depositor have both seen a status finalized. */
  async untilStatus(deposits: Covenant[], status: Status): Promise<void> {
    for (const party of [this.depositor, this.devnet.to].filter((party) => party.running())) {
      for (const { id: depositId } of deposits) {
        const seen = async (): Promise<boolean> =>
          (await party.call(node.getDeposit, { depositId })).status === status
        await waitFor(`${party.name} to see the status ${status}`, seen)
      }
    }
  }

  /** Waits until a node has read every block. */
  async caughtUp(party: Node): Promise<void> {
    await waitFor(`${party.name} to catch up`, async () => {
      const { bitcoin, ready } = await party.call(node.health, {})
      return ready && bitcoin.hash === (await this.devnet.bitcoind.call('getbestblockhash'))
    })
  }

  /** Waits until somebody spends a coin, and mines that. */
  async mineSpend({ txid, vout }: Outpoint, what: string): Promise<void> {
    const { bitcoind, explorer } = this.devnet
    await waitFor(what, async () => {
      const [{ spendingtxid }] = await bitcoind.call('gettxspendingprevout', [{ txid, vout }])
      if (spendingtxid) await bitcoind.mine()
      return (await explorer.sync()).spender({ txid, vout })
    })
  }

  /** Waits until a deposit leaves an address, mines that, and refuses any other move than the one named. */
  async move(deposit: Covenant, from: Label, name: MoveName, story: string): Promise<Step> {
    await this.mineSpend(deposit.coinAt(from), `the ${name}`)
    return this.#tell(deposit, name, story)
  }

  /** Mines until a deposit's timeout spend may enter the mempool. */
  async runOut(deposit: Covenant, timelock: 't1' | 't2'): Promise<void> {
    const { bitcoind, explorer } = this.devnet
    const since = (await explorer.sync()).history(deposit).at(-1)?.height ?? 0
    await bitcoind.mine(Math.max(0, since + deposit.instance[timelock] - 1 - (await bitcoind.height())))
    this.say(`${timelock} runs out: ${deposit.instance[timelock]} blocks.`)
  }

  /** Refuses unless the chains show these holdings and statuses. */
  async expect(holdings: Holding[], tokens: Sats, statuses: Status[]): Promise<void> {
    const explorer = await this.devnet.explorer.sync()
    const check = (what: string, found: string, expected: string): void => {
      if (found !== expected)
        throw new Refusal('conflict', `the chains show ${what} ${found}, not ${expected}`)
      this.say(`The chains show ${what} ${found}.`)
    }
    for (const { who, script, amount } of holdings)
      check(`${who} holding`, formatAmount(explorer.balance(script)), formatAmount(amount))
    const balance = await this.devnet.contracts.balanceOf(this.depositor.keys.address)
    check("the depositor's tokens at", formatAmount(balance), formatAmount(tokens))
    const found = await Promise.all(this.deposits.map((deposit) => this.status(deposit)))
    check('the registry saying', found.join(', '), statuses.join(', '))
  }

  async #tell(deposit: Covenant, name: MoveName, story: string): Promise<Step> {
    const history = (await this.devnet.explorer.sync()).history(deposit)
    const step = history.find((found) => found.name === name)
    if (!step)
      throw new Refusal(
        'conflict',
        `expected the ${name}, but the chain shows ${history.map((found) => found.name).join(', ')}`,
      )
    this.say(`${story}. ${name}, block ${step.height}: ${step.txid}`)
    return step
  }
}
