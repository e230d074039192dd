/** Our chain parameters and the beacon API's JSON, in the forms that Lodestar's checks take. */
import type { Type } from '@chainsafe/ssz'
import { type BeaconConfig, createBeaconConfig } from '@lodestar/config'
import { type LightClientBootstrap, type LightClientUpdate, ssz } from '@lodestar/types'
import { fromHex } from '../bytes.ts'
import { messageOf } from '../errors.ts'
import { type Chain, type ForkName, forkAt, forkNames, type Slot } from './chain.ts'
import { UnprovenError, type Versioned } from './source.ts'

/** What to add to an error that a fork unknown to this node would also cause. */
export const staleScheduleHint =
  'if Ethereum has forked, the fork schedule is stale: add the fork or upgrade bsad'

/** Whether an error is one that a fork unknown to this node would cause. */
export function isStaleSchedule(error: unknown): boolean {
  return messageOf(error).includes(staleScheduleHint)
}

const configs = new WeakMap<Chain, BeaconConfig>()

/** Lodestar's config for a chain. Every fork is set here, so that none of Lodestar's own schedule applies. */
export function beaconConfig(chain: Chain): BeaconConfig {
  let config = configs.get(chain)
  if (!config) {
    const schedule = forkNames.flatMap((name) => {
      const fork = chain.forks[name]
      return [
        [`${name.toUpperCase()}_FORK_EPOCH`, fork?.epoch ?? Number.POSITIVE_INFINITY],
        [`${name.toUpperCase()}_FORK_VERSION`, fromHex(fork?.version ?? 'ffffffff')],
      ]
    })
    config = createBeaconConfig(
      { ALTAIR_FORK_EPOCH: 0, BELLATRIX_FORK_EPOCH: 0, BLOB_SCHEDULE: [], ...Object.fromEntries(schedule) },
      fromHex(chain.genesisValidatorsRoot),
    )
    configs.set(chain, config)
  }
  return config
}

type Container = 'LightClientBootstrap' | 'LightClientUpdate' | 'LightClientFinalityUpdate'

function decode<Value>(
  chain: Chain,
  name: Container,
  answer: Versioned,
  slotOf: (value: Value) => Slot,
): Value {
  const fork = answer.version as ForkName
  if (!forkNames.includes(fork)) {
    throw new UnprovenError(`the ${name} is of the unknown fork ${fork}; ${staleScheduleHint}`)
  }
  const type = ssz[fork][name] as unknown as Type<Value>
  let value: Value
  try {
    // Through SSZ and back: JSON can hold numbers, such as 1.5, that hash as one value and compare as another.
    value = type.deserialize(type.serialize(type.fromJson(answer.data)))
  } catch (cause) {
    throw new UnprovenError(`the ${name} is malformed: ${messageOf(cause).slice(0, 100)}`, { cause })
  }
  const slot = slotOf(value)
  const expected = forkAt(chain, slot)
  if (fork !== expected) {
    throw new UnprovenError(
      `the ${name} is of ${fork}, but slot ${slot} is in ${expected ?? 'a fork before capella'}; ${staleScheduleHint}`,
    )
  }
  return value
}

const attestedSlot = (update: LightClientUpdate): Slot => update.attestedHeader.beacon.slot

/** Reads a bootstrap whose fork fits its slot. */
export function decodeBootstrap(chain: Chain, answer: Versioned): LightClientBootstrap {
  return decode<LightClientBootstrap>(
    chain,
    'LightClientBootstrap',
    answer,
    ({ header }) => header.beacon.slot,
  )
}

/** Reads a period update whose fork fits its slot. */
export function decodeUpdate(chain: Chain, answer: Versioned): LightClientUpdate {
  return decode(chain, 'LightClientUpdate', answer, attestedSlot)
}

const noCommittee = ssz.altair.SyncCommittee.defaultValue()

/** Reads a finality update whose fork fits its slot, as an update that brings no committee. */
export function decodeFinalityUpdate(chain: Chain, answer: Versioned): LightClientUpdate {
  const update = decode(chain, 'LightClientFinalityUpdate', answer, attestedSlot)
  return { ...update, nextSyncCommittee: noCommittee, nextSyncCommitteeBranch: [] }
}
