import type { DepositId, UnixTime } from '../protocol/units.ts'

/** Something that a person should know. It stands until its cause clears it. */
export interface Alert {
  /** Names the condition, so that raising it twice makes one alert. */
  key: string
  severity: 'info' | 'warning' | 'critical'
  message: string
  depositId?: DepositId
  /** The last moment at which starting an exit is still safe. */
  lastSafeExit?: UnixTime
  since: UnixTime
}
