/** Every method of the `to` role. */
export * from './operator.ts'
export * from './reserves.ts'
export * from './treasury.ts'
