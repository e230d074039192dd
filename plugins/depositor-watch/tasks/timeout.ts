import { Refusal } from '../../../protocol/errors.ts'

/** The answer, or an `unavailable` refusal once `ms` have passed. */
export function within<Answer>(ms: number, who: string, answer: Promise<Answer>): Promise<Answer> {
  return new Promise((resolve, reject) => {
    const late = new Refusal('unavailable', `${who} gave no answer within ${ms / 1000} s`)
    const timer = setTimeout(reject, ms, late)
    answer.then(resolve, reject).finally(() => clearTimeout(timer))
  })
}
