import { EPOCHS_PER_SYNC_COMMITTEE_PERIOD, SLOTS_PER_EPOCH } from '@lodestar/params'
import type { Hex, UnixTime } from '../units.ts'
import { type Chain, type ForkName, forkNames } from './chain-schema.ts'

export { type Chain, chainSchema, type ForkName, forkNames, forksSchema } from './chain-schema.ts'

/** A beacon chain slot. */
export type Slot = number
/** A sync committee's term. */
export type Period = number

/** Slots in an epoch: 32. */
export const slotsPerEpoch: number = SLOTS_PER_EPOCH
/** Slots in a sync committee's term: 8,192. */
export const slotsPerPeriod = SLOTS_PER_EPOCH * EPOCHS_PER_SYNC_COMMITTEE_PERIOD

// Mainnet's period is about 15 days, and is expected to fall to about 7 with Gloas. This is under both.
const weakSubjectivitySeconds = 6 * 86_400

/** The public chains. A fork that is scheduled after this release is added in the config. */
export const chains = {
  mainnet: {
    chainId: 1,
    genesisValidatorsRoot: '4b363db94e286120d76eb905340fdd4e54bfe9f06bf33ff6cf5ad27f511bfe95',
    genesisTime: 1_606_824_023,
    slotMs: 12_000,
    weakSubjectivitySeconds,
    forks: {
      capella: { epoch: 194_048, version: '03000000' },
      deneb: { epoch: 269_568, version: '04000000' },
      electra: { epoch: 364_032, version: '05000000' },
      fulu: { epoch: 411_392, version: '06000000' },
    },
  },
  sepolia: {
    chainId: 11_155_111,
    genesisValidatorsRoot: 'd8ea171f3c94aea21ebc42a1ed61052acf3f9209c00e4efbaaddac09ed9b8078',
    genesisTime: 1_655_733_600,
    slotMs: 12_000,
    weakSubjectivitySeconds,
    forks: {
      capella: { epoch: 56_832, version: '90000072' },
      deneb: { epoch: 132_608, version: '90000073' },
      electra: { epoch: 222_464, version: '90000074' },
      fulu: { epoch: 272_640, version: '90000075' },
      gloas: { epoch: 353_024, version: '90000076' },
    },
  },
  hoodi: {
    chainId: 560_048,
    genesisValidatorsRoot: '212f13fc4df078b6cb7db228f1c8307566dcecf900867401a92023d7ba99cb5f',
    genesisTime: 1_742_213_400,
    slotMs: 12_000,
    weakSubjectivitySeconds,
    forks: {
      capella: { epoch: 0, version: '40000910' },
      deneb: { epoch: 0, version: '50000910' },
      electra: { epoch: 2048, version: '60000910' },
      fulu: { epoch: 50_688, version: '70000910' },
    },
  },
} satisfies Record<string, Chain>

/** When a slot begins. */
export function timeOfSlot(chain: Chain, slot: Slot): UnixTime {
  return chain.genesisTime + (slot * chain.slotMs) / 1000
}

/** The slot in progress at a moment. */
export function slotAt(chain: Chain, time: UnixTime): Slot {
  return Math.floor(((time - chain.genesisTime) * 1000) / chain.slotMs)
}

/** The committee term that a slot falls in. */
export function periodOf(slot: Slot): Period {
  return Math.floor(slot / slotsPerPeriod)
}

/** The fork in force at a slot, or undefined before Capella. */
export function forkAt(chain: Chain, slot: Slot): ForkName | undefined {
  return forkNames.findLast((name) => (chain.forks[name]?.epoch ?? Number.NaN) * slotsPerEpoch <= slot)
}

/** A fork in a chain's schedule. */
export interface ScheduledFork {
  name: ForkName
  epoch: number
  version: Hex
  /** When it begins. */
  time: UnixTime
}

/** A chain's forks, oldest first. */
export function scheduleOf(chain: Chain): ScheduledFork[] {
  return forkNames.flatMap((name) => {
    const fork = chain.forks[name]
    return fork ? [{ name, ...fork, time: Math.floor(timeOfSlot(chain, fork.epoch * slotsPerEpoch)) }] : []
  })
}
