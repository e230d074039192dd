import { setTimeout as sleep } from 'node:timers/promises'
import { UnprovenError } from '../../protocol/light-client/source.ts'

const pausesMs = [20, 100, 300]

/**
 * Asks again for a proof that does not match, for a caller who has no next poll. An honest endpoint can answer from
 * another block's state while it takes in a new one. Every answer is verified, so a liar gains only the pauses.
 */
export async function reprove<Result>(prove: () => Promise<Result>): Promise<Result> {
  for (const pauseMs of pausesMs) {
    try {
      return await prove()
    } catch (error) {
      if (!(error instanceof UnprovenError)) throw error
    }
    await sleep(pauseMs)
  }
  return prove()
}
