import { z } from 'zod'
import { integer } from '../schema.ts'

/** The parameters of every list. */
export const pageParams = {
  cursor: z.string().max(512).optional().describe('The `next` of the page before.'),
  limit: integer(1, 1000).default(100),
}

/** The result of every list. `next` is null on the last page. */
export function pageOf<Item extends z.ZodType>(item: Item) {
  return z.object({ items: z.array(item), next: z.string().nullable() })
}

/** A page of a list held in memory, in the order of a unique key. It holds even if the list changes between pages. */
export function pageByKey<Item>(
  all: Item[],
  keyOf: (item: Item) => string,
  { cursor = '', limit }: { cursor?: string; limit: number },
): { items: Item[]; next: string | null } {
  const rest = all
    .map((item) => ({ item, key: keyOf(item) }))
    .filter(({ key }) => key > cursor)
    .sort((a, b) => (a.key < b.key ? -1 : 1))
  const next = rest.length > limit ? rest[limit - 1]?.key : undefined
  return { items: rest.slice(0, limit).map(({ item }) => item), next: next ?? null }
}
