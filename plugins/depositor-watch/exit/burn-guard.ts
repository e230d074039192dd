/** Tokens do not come back, so they are burned only against a coin that will. */
import type { Deposit } from '../../../daemon/plugin.ts'
import { lastSafeExit } from '../../../protocol/covenant/availability.ts'
import { mintConfirmations } from '../../../protocol/covenant/presets.ts'
import { Refusal } from '../../../protocol/errors.ts'
import { type Context, nowOf } from '../context.ts'
import type { Prospect } from '../decide.ts'
import { readOracles } from '../trust/oracles.ts'
import type { AttestedVersions } from '../trust/versions.ts'
import { flawOf, prospectNow } from './prospect.ts'

/** An AO that hangs must not hold up an exit: what it last attested then counts. */
const oracleAnswerMs = 5_000

const reasonsNotToBurn: Partial<Record<Prospect, string>> = {
  missing: 'has no coin in the chain, so a burn would get nothing back',
  shallow: `has fewer than ${mintConfirmations} confirmations: wait for them`,
  late: 'is in dispute with too little of t2 left to win it back: wait for how that ends',
  lost: 'is lost to the TO, so a burn would get nothing back: surrender it, then redeem',
}

async function reasonNotToBurn(
  context: Context,
  versions: AttestedVersions,
  deposit: Deposit,
): Promise<string | undefined> {
  const prospect = await prospectNow(context, deposit)
  if (prospect !== 'winnable') return reasonsNotToBurn[prospect]
  const flaw = flawOf(deposit)
  if (flaw) return `has no exit without the TO: ${flaw}`
  const { instance } = deposit.covenant
  const now = nowOf(context)
  const { expiry, cause } = await versions.protectedUntil(instance, now)
  if (lastSafeExit(expiry, instance, context.settings.preset) >= now) return undefined
  const when =
    expiry === 0
      ? 'with no AO of its vault known to run a listed version'
      : `after every AO version has expired that its vault's AOs attest${cause ? ` (the last ${cause})` : ''}`
  return `could be challenged ${when}: force it only if you trust the TO`
}

/** Refuses a burn against any of these Active deposits. Neither the registry's code nor a pin has a say in it. */
export async function checkBurn(
  context: Context,
  versions: AttestedVersions,
  deposits: Deposit[],
): Promise<void> {
  await readOracles(context, versions, oracleAnswerMs)
  for (const deposit of deposits) {
    const reason = await reasonNotToBurn(context, versions, deposit)
    if (reason) throw new Refusal('conflict', `the deposit ${deposit.record.id} ${reason}`)
  }
}
