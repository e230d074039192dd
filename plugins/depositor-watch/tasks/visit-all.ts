/** Visits every item in order, and only then throws the first failure. */
export async function visitAll<Item>(
  items: Iterable<Item>,
  visit: (item: Item) => Promise<unknown>,
): Promise<void> {
  const failures: unknown[] = []
  for (const item of items) await visit(item).catch((error) => failures.push(error))
  if (failures.length > 0) throw failures[0]
}
