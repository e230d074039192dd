import type { DepositId, Status } from '../../protocol/index.ts'
import type { Operator } from './operator.ts'

/** A hint is worth no more of a challenge's time than this. */
const patienceMs = 3_000

/**
 * Asks for a status at Ethereum's head. After a silence it stops asking for a while, and until the late answers are
 * in, so that a mass exit waits once and does not fill a rate-limited endpoint's queue.
 */
export function hinter({ ethereum }: Operator): (id: DepositId) => Promise<Status | undefined> {
  let quietUntil = 0
  const late = new Set<Promise<unknown>>()
  return async (id) => {
    if (late.size > 0 || performance.now() < quietUntil) return undefined
    const answer = ethereum.headStatus(id).catch(() => undefined)
    let timer: NodeJS.Timeout | undefined
    const silence = new Promise<undefined>((resolve) => {
      timer = setTimeout(() => {
        quietUntil = performance.now() + patienceMs * 3
        late.add(answer)
        void answer.then(() => late.delete(answer))
        resolve(undefined)
      }, patienceMs)
    })
    return Promise.race([answer, silence]).finally(() => clearTimeout(timer))
  }
}
