/** Which page a caller asks for. */
export interface Paging {
  cursor?: string
  limit: number
}

/** Views the keys after the cursor, in order. */
export async function pageOf<Key extends string, Item>(
  keys: Key[],
  { cursor = '', limit }: Paging,
  view: (key: Key) => Promise<Item>,
): Promise<{ items: Item[]; next: string | null }> {
  const rest = keys.filter((key) => key > cursor).sort()
  const next = rest.length > limit ? (rest[limit - 1] as string) : null
  return { items: await Promise.all(rest.slice(0, limit).map(view)), next }
}
