/** What a ceremony is waiting for. Pure. */
import type { z } from 'zod'
import { mintConfirmations } from '../../../protocol/covenant/presets.ts'
import type { Stall } from '../warnings/stalls.ts'
import type { ceremonyState } from './shapes.ts'

type Ceremony = z.output<typeof ceremonyState>

function awaited({ stage, confirmations }: Ceremony): string | undefined {
  if (stage === 'signing') return 'signatures'
  if (stage === 'registering') return "the TO's records to be final"
  if (stage === 'verifying') return 'its last checks'
  if (stage !== 'confirming') return undefined
  if (confirmations === 0) return 'its funding to confirm'
  return confirmations < mintConfirmations ? `confirmation ${confirmations + 1}` : "the TO's mint"
}

/** A ceremony that is under way, as work that is not done. To wait for a wallet is no failure. */
export function ceremonyStallOf(ceremony: Ceremony, hasThrown: boolean): Stall | undefined {
  const { ceremonyId, stage, problem } = ceremony
  const step = awaited(ceremony)
  // A slow block is nobody's fault.
  if (!step || (step.startsWith('confirmation') && !problem)) return undefined
  const wayOut =
    stage === 'confirming' ? '`bsad withdraw` gives up its deposits' : '`bsad deposit --cancel` gives it up'
  return {
    id: ceremonyId,
    step,
    state: hasThrown || (problem && stage !== 'signing') ? 'failing' : 'waiting',
    severity: 'warning',
    message: `the ceremony ${ceremonyId} is stuck waiting for ${step}${problem ? ` (${problem})` : ''}: ${wayOut}`,
  }
}
