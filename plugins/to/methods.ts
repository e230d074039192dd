export * from '../../protocol/operator-methods.ts'
export * from '../../protocol/reserves-methods.ts'
export * from './reserves/methods.ts'
