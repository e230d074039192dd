/** A devnet on which only the TO runs, with a holder who redeems and an operator who types commands. */
import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { alerts, getDeposit } from '../../daemon/api/methods.ts'
import { Stage } from '../../devnet/demo/stage.ts'
import { startDevnet } from '../../devnet/devnet.ts'
import { waitFor } from '../../devnet/wait.ts'
import { handOver, register } from '../../protocol/api/operator.ts'
import { encodeTransaction, sighashOf, sighashTypes } from '../../protocol/bitcoin/transaction.ts'
import { Covenant } from '../../protocol/covenant/covenant.ts'
import { redeemCall } from '../../protocol/registry/calls.ts'
import { bsad } from './command.ts'
import { signAs } from './disputes.ts'
import { depositor } from './parties.ts'
import { scratch } from './scratch.ts'
import { handOverOf, registrationOf, strangersVault } from './stranger.ts'

export async function operatorBench({ table = {}, ...options }: any = {}) {
  const devnet = await startDevnet({
    directory: scratch(),
    ...options,
    configure(config) {
      config.ethereum.max_lag_seconds = 600
      config.fees = { fallback_sats_per_vbyte: 10 }
      if (config.plugins.to) Object.assign(config.plugins.to, { collaborative_window_blocks: 0, ...table })
    },
  })
  const { bitcoind, contracts, ethereum, explorer, to } = devnet
  await Promise.all(
    [devnet.depositor, ...devnet.oracles.flatMap(({ node, enclave }) => [node, enclave])].map((part) =>
      part.stop(),
    ),
  )
  const stage = new Stage(devnet)
  const redeemed: { script: string; amount: number }[] = []
  const balance = async (script) => (await explorer.sync()).balance(script)
  // No wallet has its key, so its balance is all that it was ever paid.
  const newScript = async () => `0020${randomBytes(32).toString('hex')}`
  const alertOf = async (key, node = to) =>
    (await node.call(alerts, {})).items.find((alert) => alert.key === `to/${key}`)
  const mineUntil = (what, check) =>
    waitFor(
      what,
      async () => {
        if ((await bitcoind.call('getmempoolinfo')).size > 0) await bitcoind.mine()
        return Boolean(await check())
      },
      { pollMs: 250 },
    )
  const untilStatus = ({ id }, status) =>
    waitFor(
      `the status ${status}`,
      async () => (await to.call(getDeposit, { depositId: id })).status === status,
    )

  const bench = {
    ...{ devnet, stage, balance, newScript, alertOf, mineUntil, untilStatus },
    asAccount: (account, call) => contracts.send(ethereum.accounts[account].privateKey, call),
    untilAlert: (key, pattern, node = to) =>
      waitFor(`the alert ${key}`, async () => {
        const alert = await alertOf(key, node)
        assert.match(alert?.message ?? '', pattern)
        return alert
      }),
    untilCleared: (key, node = to) => waitFor(`the end of ${key}`, async () => !(await alertOf(key, node))),

    /** Registers coins for one of anvil's accounts, and holds their funding back. */
    async register(account, amounts, terms = {}) {
      const vault = await strangersVault(devnet, account, terms)
      const { hex, coins } = await bitcoind.fund(
        amounts.map((amount) => ({ script: vault.tree('VA').script, amount })),
      )
      await to.call(
        register,
        await registrationOf(vault, coins, ethereum.accounts[account].privateKey, await bitcoind.height()),
      )
      const deposits = coins.map((coin) => new Covenant(vault, coin))
      await waitFor('the records to be final', () => to.call(handOver, handOverOf(deposits)), { pollMs: 250 })
      return { deposits, fund: () => bitcoind.mineOnly([hex]).then(() => bitcoind.mine(5)) }
    },
    async mint(account, amounts, terms = {}) {
      const { deposits, fund } = await bench.register(account, amounts, terms)
      await fund()
      for (const deposit of deposits) await untilStatus(deposit, 'Active')
      return deposits
    },
    async unbond(deposit, node = to) {
      const { signatures } = await node.call(getDeposit, { depositId: deposit.id })
      const spend = deposit.spend('unbond')
      await bitcoind.mineOnly([
        spend.complete({ depositor: signAs(depositor, spend.sighash), operator: signatures.unbond }),
      ])
    },

    /** Burns for a new address. */
    async redeem(account, amount) {
      const redemption = { script: await newScript(), amount }
      await bench.asAccount(account, redeemCall(contracts.registry, amount, redemption.script))
      redeemed.push(redemption)
      return redemption
    },
    /** Mines until the last redemption is paid. They go in order, so any second payment of an earlier one is in by then. */
    async allPaidOnce() {
      await mineUntil('the last redemption', () => balance(redeemed.at(-1)!.script))
      assert.deepEqual(
        await Promise.all(redeemed.map(({ script }) => balance(script))),
        redeemed.map(({ amount }) => amount),
      )
    },
    /** Spends the last payout's change as another wallet would: by default with the rest back to the reserves. */
    async spendByHand({ signer = to.keys.signer, outputsFor = undefined }: any = {}) {
      await explorer.sync()
      const last = explorer
        .all()
        .findLast(({ outputs }) => outputs.some((output) => output.script.startsWith('6a2042534101')))!
      const [change] = last.outputs
      const input = { txid: last.txid, vout: 0, sequence: 0xffff_fffd }
      const outputs = outputsFor?.(change.amount - 2000) ?? [
        { script: change.script, amount: change.amount - 3000 },
        { script: await newScript(), amount: 1000 },
      ]
      const tx = { version: 2, lockTime: 0, inputs: [input], outputs }
      const digest = sighashOf(tx, { index: 0, spent: [change], type: sighashTypes.default })
      const witness = [await signer.signKeyPath('reserves', digest)]
      await bitcoind.mineOnly([encodeTransaction({ ...tx, inputs: [{ ...input, witness }] })])
    },
    /** Runs a command of the governor's. */
    async govern(args) {
      const keyFile = join(devnet.directory, 'governor.key')
      writeFileSync(keyFile, ethereum.accounts[0].privateKey, { mode: 0o600 })
      const flags = ['--execution-url', ethereum.executionUrl, '--registry', contracts.registry]
      const { code, stderr } = await bsad([...args, ...flags, '--key-file', keyFile])
      assert.equal(code, 0, stderr)
    },
    async restart({ main = undefined, rebuild = false, node = to }: any = {}) {
      await node.stop()
      if (rebuild) await node.deleteDatabase()
      await node.start(main)
      await node.ready()
    },
    run: (args, node = to) => bsad([...args, '--config', node.configFile]),
    async json(args, node = to) {
      const { code, stdout, stderr } = await bench.run([...args, '--json'], node)
      assert.equal(code, 0, stderr)
      return JSON.parse(stdout)
    },
    newKeyFile: (name) => bench.json(['keys', 'new', join(dirname(to.configFile), name)]),
    /** The arguments of the command that `bsad reserves` prints as the way out. */
    wayOut: (node = to) =>
      waitFor('the way out', async () => {
        const { stdout } = await bench.run(['reserves'], node)
        return /^ {2}bsad (.* --opening [0-9a-f]{64}:\d+ --first \d+)$/m.exec(stdout)?.[1].split(' ')
      }),
  }
  return bench
}
