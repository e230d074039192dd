import { operatorMethods } from '../../protocol/index.ts'

/** Their specs are in the protocol, since other roles call them. */
export const {
  terms,
  register,
  handOver,
  cooperativeUnbond,
  splitOffer,
  registerRemainder,
  completeSplit,
  reserves,
  backing,
  redemption,
  reservesStatus,
  openReserves,
  sendReserves,
  moveReserves,
  repay,
  cancelOrder,
} = operatorMethods
