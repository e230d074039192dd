import { setTimeout as sleep } from 'node:timers/promises'
import { Refusal } from '../../../protocol/errors.ts'

const maxWaiting = 32
const maxWaitingPerCaller = 4
/** The enclave is left alone for this long after each status, which caps them at 20 a second. */
const restMs = 50

/** Strangers' requests reach the enclave one at a time, so a dispute never waits behind more than one. */
export class StatusQueue {
  readonly #waiting: string[] = []
  #turn: Promise<unknown> = Promise.resolve()

  /** Runs `task` in its turn. A full line, or a caller that already fills its share, is refused at once. */
  async join<Value>(caller: string, task: () => Promise<Value>): Promise<Value> {
    const own = this.#waiting.filter((other) => other === caller).length
    if (this.#waiting.length >= maxWaiting || own >= maxWaitingPerCaller) {
      throw new Refusal('limit', 'too many status requests are waiting: try again shortly')
    }
    this.#waiting.push(caller)
    const done = this.#turn.then(task).finally(() => this.#waiting.shift())
    this.#turn = done.catch(() => {}).then(() => sleep(restMs))
    return done
  }
}
