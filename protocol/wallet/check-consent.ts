/** A wallet's check of the EIP-712 data that its account is asked to sign. */
import { z } from 'zod'
import { checkDepositorSignatures, checkResolutions, maxCeremonyDeposits } from '../covenant/ceremony.ts'
import { depositIdOf } from '../covenant/covenant.ts'
import { InvalidInputError } from '../errors.ts'
import { registrationConsent, remainderConsent, type TypedData } from '../registry/consent.ts'
import * as schema from '../schema.ts'
import type { DepositId, Height, Outpoint, UnixTime } from '../units.ts'
import { differenceOf } from './difference.ts'
import { type Expected, type Holdings, holdingsOf, type Known } from './expected.ts'

/** What a consent turned out to be. The node chooses `birthHeight` and `deadline`. */
export interface CheckedConsent {
  name: 'registration' | 'remainder'
  /** The deposits that the TO may register with it. */
  depositIds: DepositId[]
  birthHeight: Height
  deadline: UnixTime
}

const { signature } = schema
const deposit = z.object({ ...schema.coin.shape, resolveChallenge: signature, resolveRebalance: signature })
const terms = { birthHeight: schema.height, deadline: schema.unixTime }

/** Only what the consent is rebuilt from. The comparison covers the rest. */
const shape = z.discriminatedUnion('primaryType', [
  z.object({
    primaryType: z.literal('Registration'),
    message: z.object({ ...terms, deposits: z.array(deposit).min(1).max(maxCeremonyDeposits) }),
  }),
  z.object({
    primaryType: z.literal('Remainder'),
    message: z.object({ ...terms, deposit, challenge: signature, rebalance: signature }),
  }),
])

function knownAt({ deposits }: Holdings, outpoint: Outpoint): Known {
  const known = deposits.get(depositIdOf(outpoint))
  if (known) return known
  throw new InvalidInputError(`the consent covers ${outpoint.txid}:${outpoint.vout}, which is not expected`)
}

function requireSame(given: unknown, wanted: TypedData): void {
  const difference = differenceOf(given, wanted, '')
  if (difference) throw new InvalidInputError(`the consent is not the expected one: ${difference}`)
}

/**
 * Names the consent that a node asks the account to sign, or refuses it with the cause. It must cover only expected
 * deposits, with the depositor's valid signatures: without those, no AO could return a coin.
 */
export function checkConsent(expected: Expected, consent: unknown): CheckedConsent {
  const holdings = holdingsOf(expected)
  const { vault } = holdings
  const { primaryType, message } = schema.parse(shape, consent, 'not a consent')
  const chosen = { birthHeight: message.birthHeight, deadline: message.deadline }
  const common = { tweakData: vault.tweakData, ...chosen }

  if (primaryType === 'Registration') {
    const deposits = message.deposits.map((said) => {
      const { covenant, parent } = knownAt(holdings, said)
      if (parent)
        throw new InvalidInputError(`the consent registers the remainder ${covenant.id} as a new deposit`)
      return { ...said, ...covenant.coin }
    })
    requireSame(consent, registrationConsent({ ...common, deposits }))
    return {
      name: 'registration',
      depositIds: checkResolutions(vault, deposits).map(({ id }) => id),
      ...chosen,
    }
  }

  const { covenant, parent } = knownAt(holdings, message.deposit)
  if (!parent) throw new InvalidInputError(`the deposit ${covenant.id} is the remainder of no expected split`)
  const signatures = { ...message.deposit, challenge: message.challenge, rebalance: message.rebalance }
  requireSame(consent, remainderConsent({ ...common, parent, deposit: { ...signatures, ...covenant.coin } }))
  const names = ['resolveChallenge', 'resolveRebalance', 'challenge', 'rebalance'] as const
  checkDepositorSignatures(vault, names, [{ covenant, signatures }])
  return { name: 'remainder', depositIds: [covenant.id], ...chosen }
}
