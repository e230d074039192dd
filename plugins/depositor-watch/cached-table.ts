import type { PluginContext, Table } from '../../daemon/plugin.ts'

/** A small table that is also kept in memory. A change is seen at once, and is on disk when its promise resolves. */
export class CachedTable<Value> {
  readonly #context: PluginContext
  readonly #table: Table<Value>
  readonly #values = new Map<string, Value>()

  private constructor(context: PluginContext, name: string) {
    this.#context = context
    this.#table = context.store.table(name)
  }

  static async load<Value>(context: PluginContext, name: string): Promise<CachedTable<Value>> {
    const cached = new CachedTable<Value>(context, name)
    for await (const [key, value] of cached.#table.entries()) cached.#values.set(key, value)
    return cached
  }

  get(key: string): Value | undefined {
    return this.#values.get(key)
  }

  keys(): string[] {
    return [...this.#values.keys()]
  }

  values(): Value[] {
    return [...this.#values.values()]
  }

  async set(key: string, value: Value): Promise<void> {
    this.#values.set(key, value)
    await this.#context.store.commit([this.#table.put(key, value)])
  }

  async delete(key: string): Promise<void> {
    if (this.#values.delete(key)) await this.#context.store.commit([this.#table.del(key)])
  }
}
