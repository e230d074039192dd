import type { z } from 'zod'
import * as depositor from '../../plugins/depositor-watch/methods.ts'
import { decodeTransaction, encodeTransaction, txidOf } from '../../protocol/bitcoin/transaction.ts'
import { InvalidInputError, messageOf, Refusal } from '../../protocol/errors.ts'
import { formatAmount, stripSpace } from '../../protocol/text.ts'
import type { Sats } from '../../protocol/units.ts'
import { sumOf } from '../../protocol/units.ts'
import type { Client } from '../../rpc/client.ts'
import { configOf } from '../config-option.ts'
import { type ConfirmFlags, confirm } from '../confirm.ts'
import type { ConnectionFlags } from '../connection.ts'
import { tell } from '../output.ts'
import { type CoreWallet, openCoreWallet } from './core-wallet.ts'
import { readFunding } from './funding-file.ts'
import { type CeremonyState, isUnderWay, listAccounts, listCeremonies, short } from './holdings.ts'

/** The options of `bsad deposit`. */
export interface Flags extends ConnectionFlags, ConfirmFlags {
  split?: string
  wallet?: string
  feeRate?: string
  again?: boolean
  funding?: string
  open?: boolean
  strays?: boolean
  cancel?: string
  returnAddress?: string
  account?: string
  oracle?: string[]
  t1?: string
  t2?: string
  wait: boolean
  json?: boolean
}

type Opened = z.output<typeof depositor.open.result>

const coinsOf = (count: number): string => (count === 1 ? 'one coin' : `${count} coins`)

function numberOf(flag: string, text: string | undefined, pattern = /^[1-9]\d{0,8}$/): number | undefined {
  if (text === undefined) return undefined
  if (!pattern.test(stripSpace(text)) || Number(stripSpace(text)) === 0)
    throw new InvalidInputError(`${flag} must be a plain number above 0, not ${JSON.stringify(text)}`)
  return Number(stripSpace(text))
}

/** Opens the vault that the flags describe. The same flags give the same vault. */
export function open(node: Client, flags: Flags, returnAddress = flags.returnAddress): Promise<Opened> {
  const [t1, t2] = [numberOf('--t1', flags.t1), numberOf('--t2', flags.t2)]
  return node.call(depositor.open, {
    account: flags.account,
    oracleKeys: flags.oracle,
    returnAddress,
    t1,
    t2,
  })
}

/** A vault's terms, for people. */
export function termsOf(vault: Opened): string[] {
  const { instance, vaultAddress, returnAddress, exitSeconds, oracles = [], adapters = [] } = vault
  const imageOf = (key: string): string[] =>
    oracles
      .filter((oracle) => oracle.key === key)
      .flatMap(({ pcr0, pcr8, expiry }) => [
        `    PCR0          ${pcr0}`,
        `    PCR8          ${pcr8}`,
        `    expires       ${new Date(expiry * 1000).toISOString()}`,
      ])
  return [
    `  vault           ${vaultAddress}`,
    `  tokens go to    ${instance.account} on chain ${instance.chainId}`,
    `  an exit pays    ${returnAddress}`,
    `  timelocks       t1 ${instance.t1} and t2 ${instance.t2} blocks; an exit takes up to ${(exitSeconds / 3600).toFixed(1)} hours`,
    `  registry        ${instance.registry}`,
    ...adapters.map(({ adapter, source }) => `  adapter         ${adapter} counts tokens at ${source}`),
    ...instance.oracleKeys.flatMap((key) => [`  AO              ${key}`, ...imageOf(key)]),
  ]
}

/** Lends the Bitcoin Core wallet. `configured` says whether the config has a return address. */
export async function withWallet<Result>(
  flags: Flags,
  use: (wallet: CoreWallet, configured: boolean) => Promise<Result>,
): Promise<Result> {
  const { bitcoin, plugins } = await configOf(flags)
  const wallet = openCoreWallet(bitcoin, flags.wallet)
  try {
    return await use(wallet, 'return_address' in (plugins['depositor-watch'] ?? {}))
  } finally {
    wallet.close()
  }
}

/** Funds a deposit from the Bitcoin Core wallet, unless an equal one is under way. */
export async function fromWallet(node: Client, amount: Sats, flags: Flags): Promise<CeremonyState> {
  const count = numberOf('--split', flags.split) ?? 1
  const feeRate = numberOf('--fee-rate', flags.feeRate, /^\d{1,5}(\.\d{1,3})?$/)
  const same = (await listCeremonies(node)).find(
    (other) => isUnderWay(other) && other.deposits.length === count && sumOf(other.deposits) === amount,
  )
  if (same && !flags.again) {
    tell(
      `This deposit is already under way, as ceremony ${short(same.ceremonyId)}. To make another like it, add --again.`,
    )
    return same
  }
  return withWallet(flags, async (wallet, configured) => {
    const vault = await open(
      node,
      flags,
      flags.returnAddress ?? (configured ? undefined : await wallet.newAddress()),
    )
    const each = Math.floor(amount / count)
    if (count > vault.maxDeposits) throw new InvalidInputError(`--split may be at most ${vault.maxDeposits}`)
    if (each < vault.minDeposit)
      throw new InvalidInputError(
        `each deposit must be at least ${formatAmount(vault.minDeposit)}, not ${formatAmount(each)}`,
      )
    const outputs = Array.from({ length: count }, (_, index) => ({
      script: vault.vaultScript,
      amount: each + (index < amount % count ? 1 : 0),
    }))
    const draft = await wallet.draft(outputs, feeRate)
    const heading = `Deposit ${formatAmount(amount)} as ${coinsOf(count)}, for a fee of ${formatAmount(draft.fee)}:`
    await confirm([heading, ...termsOf(vault)], flags)
    const funding = await wallet.sign(draft)
    await wallet.lock(draft.inputs)
    try {
      return await node.call(depositor.deposit, { instanceId: vault.instanceId, funding })
    } catch (error) {
      // The node may have taken it though its answer was lost. While that is unknown, the coins stay locked.
      const txid = txidOf(decodeTransaction(funding))
      const taken = (await listCeremonies(node)).find(({ deposits }) => deposits[0]?.txid === txid)
      if (taken && isUnderWay(taken)) return taken
      await wallet.unlock(draft.inputs)
      throw error
    }
  })
}

/** Starts a deposit from a signed transaction or PSBT. */
export async function fromFile(node: Client, path: string, flags: Flags): Promise<CeremonyState> {
  const funding = await readFunding(path)
  const txid = txidOf(funding)
  const known = (await listCeremonies(node)).find(
    ({ deposits, stage }) => deposits[0]?.txid === txid && stage !== 'failed',
  )
  if (known) return known
  const vault = await open(node, flags)
  const coins = funding.outputs.filter(({ script }) => script === vault.vaultScript)
  if (coins.length === 0)
    throw new InvalidInputError(
      `${path} pays nothing to the vault ${vault.vaultAddress}: give the same options as with --open`,
    )
  await confirm(
    [`Deposit ${formatAmount(sumOf(coins))} as ${coinsOf(coins.length)}, by ${txid}:`, ...termsOf(vault)],
    flags,
  )
  return node.call(depositor.deposit, { instanceId: vault.instanceId, funding: encodeTransaction(funding) })
}

/** Registers the coins that are at the vaults with no record. */
export async function fromStrays(node: Client, flags: Flags): Promise<CeremonyState[]> {
  const strays = (await listAccounts(node)).flatMap((account) => account.strays)
  if (strays.length === 0) throw new Refusal('not-found', 'every confirmed coin at your vaults has a record')
  const lines = strays.map(({ txid, vout, amount }) => `  ${txid}:${vout}  ${formatAmount(amount)}`)
  await confirm([`Register ${formatAmount(sumOf(strays))} that is already at your vaults:`, ...lines], flags)
  const started = []
  // One each, so that a coin which the TO refuses holds up no other.
  for (const { instanceId, txid, vout } of strays) {
    try {
      started.push(await node.call(depositor.deposit, { instanceId, coins: [{ txid, vout }] }))
    } catch (error) {
      if (strays.length === 1) throw error
      tell(`${txid}:${vout} is not registered: ${messageOf(error)}`)
      process.exitCode = 1
    }
  }
  return started
}
