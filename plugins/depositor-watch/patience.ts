/** Keeps one slow or failing item from costing the others their turn. */
import { Refusal } from '../../protocol/errors.ts'

/** The answer, or an `unavailable` refusal once `ms` have passed. */
export function within<Answer>(ms: number, who: string, answer: Promise<Answer>): Promise<Answer> {
  return new Promise((resolve, reject) => {
    const late = new Refusal('unavailable', `${who} gave no answer within ${ms / 1000} s`)
    const timer = setTimeout(reject, ms, late)
    answer.then(resolve, reject).finally(() => clearTimeout(timer))
  })
}

/** Visits every item in order, and only then throws the first failure. */
export async function visitAll<Item>(
  items: Iterable<Item>,
  visit: (item: Item) => Promise<unknown>,
): Promise<void> {
  const failures: unknown[] = []
  for (const item of items) await visit(item).catch((error) => failures.push(error))
  if (failures.length > 0) throw failures[0]
}
