/** Honest and dishonest users. They act on what the chains show, so they carry on through any fault. */
import { randomBytes } from 'node:crypto'
import { encodeFunctionData } from 'viem/utils'
import { depositorUnbond, operatorMove } from '../../devnet/demo/cheats.ts'
import * as wallet from '../../plugins/depositor-watch/methods.ts'
import { Covenant } from '../../protocol/covenant/covenant.ts'
import { encodeInstance } from '../../protocol/covenant/instance.ts'
import { vaultOf } from '../../protocol/covenant/vault.ts'
import { tokenAbi } from '../../protocol/registry/abi.ts'
import { redeemCall, surrenderCall, withdrawCall } from '../../protocol/registry/calls.ts'
import { timeoutSpend } from '../support/timeouts.ts'

const depositSats = 5_000_000
/** Deposits that are kept ready, and how many a ceremony adds. */
const stock = { holder: 24, borrower: 8 }

export function createParties({ devnet, holder, borrower, judge }, random) {
  const { bitcoind, contracts, ethereum } = devnet
  const { registry, token } = contracts
  const holderKey = holder.depositor.keys.privateKey
  const stranger = ethereum.accounts[1]
  const told = new Map<string, number>()
  let ceremony: { txid: string; vout: number; lastHeight: number } | undefined

  // A cheat is refused whenever it is already out, or has lost its race.
  const tryToSend = (hex) => bitcoind.call('sendrawtransaction', hex, 0).catch(() => {})
  const isReady = (stage) => (entry) =>
    entry.stage === stage && !entry.told && entry.status === 'Active' && entry.history.length === 1
  const withdraw = (entry, cooperative = false) =>
    holder.depositor.call(wallet.withdraw, { depositIds: [entry.covenant.id], cooperative })

  async function redeem(key, amount) {
    const script = `0014${randomBytes(20).toString('hex')}`
    await contracts.send(key, redeemCall(registry, amount, script))
    judge.redemptions.push({ script, amount })
  }

  async function cheatByUnbond(entry, afterwards) {
    const [unbond, finalize] = [
      await depositorUnbond(holder, entry.covenant),
      await timeoutSpend(holder.depositor, entry.covenant, 'UTA', holder.home),
    ]
    entry.cheat = 'unbond'
    entry.next = { funding: () => tryToSend(unbond), unbond: () => tryToSend(finalize), ...afterwards }
  }

  /** Each begins a story, and leaves in `next` what to do after each move. */
  const stories = {
    exit: (entry) => withdraw(entry),
    'cooperative exit': (entry) => withdraw(entry, true),
    async 'unfair challenge'(entry) {
      const challenge = await operatorMove(holder, entry.covenant, 'challenge')
      await withdraw(entry)
      entry.next = { unbond: () => tryToSend(challenge) }
    },
    async 'false rebalance'(entry) {
      const rebalance = await operatorMove(holder, entry.covenant, 'rebalance')
      const burn = async (depth) =>
        depth >= 6 &&
        entry.status === 'Active' &&
        contracts.send(holderKey, withdrawCall(registry, [entry.covenant.id]))
      entry.cheat = 'rebalance'
      entry.next = { funding: () => tryToSend(rebalance), resolveRebalance: burn }
    },
    'illegitimate unbond': (entry) =>
      cheatByUnbond(entry, {
        async claim(depth) {
          if (depth < 6 || entry.status !== 'Active') return
          await contracts.send(holderKey, surrenderCall(registry, [entry.covenant.id]))
          await redeem(holderKey, depositSats)
        },
      }),
    'late burn': (entry) =>
      cheatByUnbond(entry, {
        challenge: async (depth) =>
          depth < 12 &&
          entry.status === 'Active' &&
          contracts.send(holderKey, withdrawCall(registry, [entry.covenant.id])),
      }),
  }

  /** Tokens leave the perimeter, and their new holder redeems them. */
  async function sell() {
    const { address, privateKey } = borrower.depositor.keys
    const amount = random.between(depositSats / 4, (3 * depositSats) / 2)
    if ((await contracts.balanceOf(address)) < amount) return false
    await contracts.send(privateKey, {
      to: token,
      data: encodeFunctionData({
        abi: tokenAbi,
        functionName: 'transfer',
        args: [stranger.address, BigInt(amount)],
      }),
    })
    await redeem(stranger.privateKey, amount)
    return true
  }

  /** One ceremony at a time, since a restarted bitcoind forgets which of its coins are promised. */
  async function restock(height) {
    if (
      ceremony &&
      height <= ceremony.lastHeight &&
      !judge.cases.find(({ covenant }) => covenant.coin.txid === ceremony!.txid).history.length
    )
      return
    const coming = (stage) =>
      judge.cases.filter(
        (entry) =>
          isReady(stage)(entry) ||
          (entry.stage === stage && entry.status === 'Pending' && entry.history.length === 1),
      ).length
    const [stage, count] =
      coming(borrower) < stock.borrower / 2 ? [borrower, stock.borrower] : [holder, stock.holder]
    if (coming(stage) >= count) return
    const { instanceId, instance, vaultScript } = await stage.depositor.call(wallet.open, {})
    const { hex, coins } = await bitcoind.fund(
      Array(count).fill({ script: vaultScript, amount: depositSats }),
    )
    for (const coin of coins)
      judge.cases.push({
        covenant: new Covenant(vaultOf(encodeInstance(instance)), coin),
        stage,
        history: [],
      })
    ceremony = { ...coins[0], lastHeight: height + 30 }
    await stage.depositor.call(wallet.deposit, { instanceId, funding: hex })
  }

  return {
    told,

    async prepare() {
      for (const [stage, count] of [
        [holder, stock.holder],
        [borrower, stock.borrower],
      ])
        for (const covenant of await stage.deposit(Array(count).fill(depositSats)))
          judge.cases.push({ covenant, stage })
    },

    /** Begins a few stories. A node may refuse one while it recovers, as it would refuse a user. */
    async begin() {
      const count = (name) => told.set(name, (told.get(name) ?? 0) + 1)
      await restock(await judge.review()).catch(() => count('refused'))
      for (const entry of judge.cases.filter(isReady(holder)).slice(0, random.between(2, 5))) {
        const name: string = random.pick(Object.keys(stories))
        entry.told = true
        await stories[name](entry).then(
          () => count(name),
          () => count('refused'),
        )
      }
      if (random.chance(0.5) && (await sell())) count('imbalance and redemption')
    },

    /** Takes each story a step further. */
    async act() {
      const height = await judge.review()
      for (const { next, history } of judge.cases) {
        const last = history.at(-1)
        await next?.[last?.name]?.(height - last.height + 1).catch((error) => {
          // The holder's node may have taken the same nonce. The step is still due at the next block.
          if (!/refused eth_sendRawTransaction/.test(error.message)) throw error
        })
      }
    },
  }
}
